"""The report of a run or a sweep."""

import os
from pathlib import Path

from sasim.analysis.report.document import Page
from sasim.analysis.report.run_page import run_page
from sasim.analysis.report.sweep_page import sweep_page
from sasim.log.reader import Source, Sweep, opened
from sasim.log.result import Run


def report(run: Source, path: str | os.PathLike[str] = "report.html") -> Path:
    """Writes the report of a run or sweep. Returns its path."""
    return build(opened(run)).write(Path(path))


def build(run: Run | Sweep) -> Page:
    return sweep_page(run) if isinstance(run, Sweep) else run_page(run)
