# What does more pressure cost? Eight pipes, each in a size from the catalogue. It needs wntr.
#   sasim run examples/pipes/experiment.yaml
# For the cheapest network with 30 m of pressure, add: objective=cost 'constraints=["pressure >= 30"]'
simulator: {function: model.py:Network, parameters_as: dict}
parameters:
  pipe1: &pipe {start: 18, values: [1, 2, 3, 4, 6, 8, 10, 12, 14, 16, 18, 20, 22, 24]}
  pipe2: *pipe
  pipe3: *pipe
  pipe4: *pipe
  pipe5: *pipe
  pipe6: *pipe
  pipe7: *pipe
  pipe8: *pipe
objective: [cost, -pressure]
# Below this the network is of no use.
constraints: [pressure >= 20]
deterministic: true
budget: 300
