# Higher-order differences, for an objective with p derivatives.
name: fabian
p: 3
design: C2
