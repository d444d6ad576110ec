"""Packs a user's folder for machines that do not have it."""

import io
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path

from sasim.errors import ExperimentError
from sasim.log.directory import JOURNAL, SWEEP

PACKAGE = Path(__file__).parents[1]
MAX_BUNDLE_BYTES = 100 << 20
_SKIPPED = ("__pycache__", "node_modules")
_MARKS_OF_OTHER_FOLDERS = {"pyvenv.cfg", "conda-meta", JOURNAL, SWEEP}


def project_files(folder: Path) -> Iterator[Path]:
    """Everything but hidden files, virtual environments and runs, relative to `folder`."""
    total, visited = 0, set()
    for parent, folders, files in os.walk(folder, followlinks=True):
        is_other = Path(parent) != folder and _MARKS_OF_OTHER_FOLDERS & {*files, *folders}
        if is_other or os.path.realpath(parent) in visited:
            folders.clear()
            continue
        visited.add(os.path.realpath(parent))
        folders[:] = sorted(n for n in folders if not n.startswith(".") and n not in _SKIPPED)
        for path in (Path(parent, name) for name in sorted(files) if not name.startswith(".")):
            if path.is_file():
                total += path.stat().st_size
                if total > MAX_BUNDLE_BYTES:
                    raise ExperimentError(
                        f"{folder} holds more than {MAX_BUNDLE_BYTES >> 20} MB, too much to "
                        "send to "
                        "the cluster. Give the experiment a folder of its own, and keep large data "
                        "on storage that the nodes share."
                    )
                yield path.relative_to(folder)


def pack(folder: Path) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name in project_files(folder):
            archive.write(folder / name, name)
    return packed.getvalue()


def unpack(packed: bytes, target: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(packed)) as archive:
        for entry in archive.infolist():
            # zipfile itself drops the bit that makes a program executable.
            Path(archive.extract(entry, target)).chmod(entry.external_attr >> 16 & 0o777 | 0o600)
