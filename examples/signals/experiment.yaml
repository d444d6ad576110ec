# Green times of two signals on a main street, tuned with the SUMO traffic simulator.
#   pip install eclipse-sumo
#   sasim run examples/signals/experiment.yaml
# streets.net.xml comes from:
#   netconvert -n streets.nod.xml -e streets.edg.xml -x streets.con.xml -o streets.net.xml
simulator:
  command: [sumo, --net-file, streets.net.xml, --route-files, traffic.rou.xml,
            --additional-files, signals.xml, --seed, "{seed}",
            --no-step-log, --duration-log.statistics, --xml-validation, never]
  templates:
    signals.xml: signals.add.xml
  output:
    regex: 'TimeLoss: (\S+)'     # the mean delay of a vehicle, in seconds
  timeout: 60
parameters:
  main_green_a: {start: 25, min: 8, max: 60}
  side_green_a: {start: 35, min: 5, max: 60}
  main_green_b: {start: 25, min: 8, max: 60}
  side_green_b: {start: 35, min: 5, max: 60}
goal: minimize
budget: 300
