# The demand between the five ends of a corridor, fitted to detector counts with the SUMO program.
# As usual in traffic, there are more pairs of ends (20) than detectors (14).
#   pip install "eclipse-sumo>=1.24"
#   sasim run examples/demand/experiment.yaml
# detectors.csv has the counts of one run of SUMO, with the demands in the comments of pairs.csv.
# corridor.net.xml comes from:
#   netconvert -n corridor.nod.xml -e corridor.edg.xml --no-turnarounds -o corridor.net.xml
simulator:
  command: [sumo, --net-file, corridor.net.xml, --route-files, demand.xml, --seed, "{seed}",
            --edgedata-output, counts.csv, --end, 600, --no-step-log, --xml-validation, never]
  templates:
    demand.xml: demand.template.xml
  outputs:
    flows: {file: counts.csv, column: edge_flow}
  timeout: 60
parameters: pairs.csv             # vehicles an hour
fit:
  flows: {file: detectors.csv, column: vehicles an hour, key: {street: edge_id}}
budget: 100
