# The demand between the ends of a corridor, fitted to detector counts with the SUMO program.
#   pip install "eclipse-sumo>=1.24"
#   sasim run examples/demand/experiment.yaml
# detectors.csv has the counts of one run of SUMO with the demands in the comments below.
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
parameters:                       # vehicles an hour
  west_east: {start: 200, min: 10, max: 600}    # 420
  east_west: {start: 200, min: 10, max: 600}    # 330
  west_b: {start: 200, min: 10, max: 600}       # 150
  a_east: {start: 200, min: 10, max: 600}       # 110
  b_west: {start: 200, min: 10, max: 600}       # 200
  east_c: {start: 200, min: 10, max: 600}       # 90
  c_a: {start: 200, min: 10, max: 600}          # 60
  b_east: {start: 200, min: 10, max: 600}       # 130
fit:
  flows: {file: detectors.csv, column: vehicles an hour, key: {street: edge_id}}
budget: 100
