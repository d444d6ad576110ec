# sasim run examples/clinic/limited.yaml        (needs: pip install simpy)
# The least cost, with the wait under three minutes, in place of a price on waiting.
simulator:
  function: model.py:day
parameters:
  nurses: {start: 7, min: 1, max: 12, integer: true}
  slot_minutes: {start: 20, min: 5, max: 30}
objective: staff
constraints: [wait <= 3]
budget: 400
