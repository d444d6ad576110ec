"""The one loop and its ending. It knows a pool of evaluators by its protocol alone."""
