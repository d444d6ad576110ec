"""hydra/sweeper=sasim. Hydra imports this at every start, so it imports sasim only to sweep."""
