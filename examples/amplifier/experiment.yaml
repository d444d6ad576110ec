# sasim run examples/amplifier/experiment.yaml        (needs the program ngspice)
# The least power at which 19 of 20 amplifiers have a gain of 20 dB at 100 kHz.
simulator:
  command: [ngspice, -b, amplifier.cir]
  templates: {amplifier.cir: amplifier.template.cir}
  outputs:
    milliwatts: {regex: '^milliwatts = (\S+)'}
    gain: {regex: '^gain = (\S+)'}
    headroom: {regex: '^headroom = (\S+)'}
parameters:
  R1: {start: 47000, min: 10000, max: 1000000, log: true}
  R2: {start: 6800, min: 1000, max: 200000, log: true}
  RC: {start: 3300, min: 500, max: 50000, log: true}
  RE: {start: 470, min: 50, max: 5000, log: true}
objective: milliwatts
constraints:
  - P(gain < 20) <= 0.05
  - headroom >= 2
  - R2 <= 40 * RE      # keeps the bias from depending on the transistor
budget: 400
