# A drainage model in EPA's SWMM, calibrated on one storm and validated on the next.
#   pip install swmm-toolkit          (for the `python` that is on your PATH)
#   sasim run examples/catchment/experiment.yaml
# logger.dat has the form in which a Campbell logger writes. Its flows are made up: they are SWMM's for
# paved 42, width 180, storage 1.5 and infiltration 6, plus noise of 4 litres a second.
simulator:
  command: [python, -c, "from swmm.toolkit.solver import swmm_run; swmm_run('c.inp', 'c.rpt', '')"]
  templates:
    c.inp: catchment.template.inp
  outputs:
    flow: {file: c.rpt, after: <<< Link meter >>>, column: Flow}
  timeout: 60
parameters:
  paved: {start: 25, min: 5, max: 90}             # per cent
  width: {start: 400, min: 30, max: 1000}         # metres
  storage: {start: 2.5, min: 0, max: 6}           # millimetres
  infiltration: {start: 12, min: 1, max: 25}      # millimetres an hour
fit:
  flow:
    file: logger.dat
    column: Flow_Avg
    key: {TIMESTAMP: [Date, Time]}                # the logger's column, and the two of SWMM
    interpolate: true                             # it logs every 2 minutes, and SWMM every 5
    missing: [-9999]
    window: ["2024-06-03 18:05", "2024-06-03 23:59"]
  second storm:
    output: flow
    validate: true
    file: logger.dat
    column: Flow_Avg
    key: {TIMESTAMP: [Date, Time]}
    interpolate: true
    missing: [-9999]
    window: ["2024-06-04 00:00", "2024-06-04 06:00"]
budget: 100
