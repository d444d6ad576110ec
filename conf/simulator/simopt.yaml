# A box-constrained problem of the SimOpt testbed; needs the simopt extra.
name: simopt
problem: SSCONT-1
