"""The simulators that come with sasim."""
