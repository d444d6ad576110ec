"""Theory, diagnostics, plots and reports, from a log alone."""
