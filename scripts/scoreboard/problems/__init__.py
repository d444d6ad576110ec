"""The problems of the benchmark. All minimize."""
