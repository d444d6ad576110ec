"""`sasim report` and `sasim export`."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from sasim.analysis import export as exporting
from sasim.analysis.report import page as reporting
from sasim.errors import ExperimentError
from sasim.log.mirror.remote import is_uri
from sasim.log.reader import load


def _loaded(arguments: Namespace) -> tuple[Any, Path]:
    """The run, and where its products go: into it, or for a URI into the present folder."""
    if len(arguments.words) != 1:
        raise ExperimentError(f"Name one run or sweep: sasim {arguments.command} RUN_DIR")
    place = arguments.words[0]
    return load(place), Path.cwd() if is_uri(place) else Path(place).expanduser()


def report(arguments: Namespace) -> int:
    run, folder = _loaded(arguments)
    page = reporting.build(run)
    print(page.summary)
    print(f"\nReport: {page.write(Path(arguments.output or folder / 'report.html'))}")
    return 0


def export(arguments: Namespace) -> int:
    run, folder = _loaded(arguments)
    for path in exporting.export(run, arguments.output or folder, arguments.format):
        print(path)
    return 0
