# Sets its own gains. On a cluster, add order: arrival to keep every worker busy.
name: auto
