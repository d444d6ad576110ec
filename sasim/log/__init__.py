"""The run directory: its journal, its Arrow tables and its result."""
