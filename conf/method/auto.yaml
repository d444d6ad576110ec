# Sets its own gains. Widen it for a cluster with batch and lookahead.
name: auto
