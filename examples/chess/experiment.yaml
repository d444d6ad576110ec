# Four evaluation weights of the chess engine Toga II, set wrong on purpose: its own are all 100.
# It needs toga2 and the chess package. A search of two plies has about 500 nodes.
#   sasim run examples/chess/experiment.yaml
simulator: {function: match.py:match, parameters_as: dict, options: {engine: toga2, depth: 2}}
parameters: parameters.txt
paired: true
goal: maximize
method: {name: auto, order: arrival}
budget: 300
