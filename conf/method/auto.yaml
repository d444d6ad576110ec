# Sets its own gains. Widen it for a cluster with directions and lookahead.
name: auto
