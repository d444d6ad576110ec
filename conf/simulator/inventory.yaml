# An (s, S) inventory. The parameters are s and gap = S - s.
name: inventory
periods: 120
