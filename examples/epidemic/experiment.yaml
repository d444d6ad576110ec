# sasim run examples/epidemic/experiment.yaml
# weekly.csv is one outbreak of this model with the values 0.42, 4, 30 and 0.35. Week 4 is missing.
simulator:
  function: model.py:outbreak
parameters:
  contacts: {start: 0.6, min: 0.05, max: 1.5}
  days_ill: {start: 6, min: 1, max: 14}
  first_cases: {start: 10, min: 1, max: 100, integer: true}
  reported: {start: 0.5, min: 0.05, max: 1}
fit:
  cases: {file: weekly.csv, column: reported cases, key: week}
budget: 200
