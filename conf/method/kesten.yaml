# Cycles of line searches whose gains shrink only on a reversal.
name: kesten
direction: random
changes: 2
