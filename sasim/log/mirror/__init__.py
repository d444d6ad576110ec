"""The copy of a run directory at a `pyarrow.fs` URI."""
