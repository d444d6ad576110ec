# sasim run examples/clinic/experiment.yaml        (needs: pip install simpy)
simulator:
  function: model.py:simulate
parameters:
  nurses: {start: 7, min: 1, max: 12, integer: true}
  slot_minutes: {start: 20, min: 5, max: 30}
goal: minimize
budget: 1000
