"""sasim beside its peers and beside its last release. Run it as scripts/benchmark."""
