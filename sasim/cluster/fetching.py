"""Brings a run directory from the head to this machine, as the output of a small job."""

import base64
import binascii
import hashlib
import io
import os
import re
import shutil
import tempfile
import zipfile
from pathlib import Path, PurePosixPath

from sasim.cluster import send_run
from sasim.cluster.jobs import Cluster
from sasim.errors import ClusterError, RunDirectoryError
from sasim.log import frames
from sasim.log.directory import JOURNAL
from sasim.log.lock import WriterLock

# A job prints this before the path of its run directory.
PLACE_LINE = "Run directory on the cluster: "
# Names the directory of which a folder is a copy.
ORIGIN = ".fetched-from"
MAX_UNPACKED_BYTES = 4 << 30


def place_of(cluster: Cluster, job_id: str) -> str | None:
    found = re.search(f"^{PLACE_LINE}(.+)$", cluster.output(job_id), re.MULTILINE)
    return found[1] if found else None


def may_take(folder: Path, place: str | None) -> bool:
    """Whether it is empty, or an earlier copy of that run."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return True
    return (folder / ORIGIN).is_file() and (folder / ORIGIN).read_text(encoding="utf-8") == place


def fetch(cluster: Cluster, place: str, folder: Path) -> None:
    if not may_take(folder, place):
        raise RunDirectoryError(
            f"{folder} holds something else, and sasim never overwrites that. Name a new folder."
        )
    source = Path(send_run.__file__).read_text(encoding="utf-8")
    unpack(verified(cluster.output_of_script(source, send_run.END, place)), place, folder)


def verified(output: str) -> bytes:
    found = re.search(f"^{send_run.MARK} ([0-9a-f]{{64}})\n", output, re.MULTILINE)
    if not found:
        raise ClusterError(
            f"The run cannot be fetched. {(output.strip().splitlines() or [''])[-1][:500]}"
        )
    try:
        data = base64.b64decode(output[found.end() :].partition(send_run.END)[0])
    except (binascii.Error, ValueError):
        data = b""
    if hashlib.sha256(data).hexdigest() != found[1]:
        raise ClusterError(
            "The run was damaged on its way: its checksum differs. Nothing was written. Fetch "
            "it again."
        )
    return data


def unpack(data: bytes, place: str, folder: Path) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        _require_safe(archive, folder)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / ORIGIN).write_text(place, encoding="utf-8")
            with (
                WriterLock(folder),
                tempfile.TemporaryDirectory(prefix=".fetching-", dir=folder) as staging,
            ):
                # A copy that had ended has a result, which is stale if the run has gone on.
                for stale in (*folder.glob("result.json"), *folder.glob("[0-9]*/result.json")):
                    stale.unlink()
                for entry in sorted(
                    archive.infolist(), key=lambda entry: entry.filename.endswith("result.json")
                ):
                    draft, target = Path(staging, "part"), folder / entry.filename
                    with archive.open(entry) as packed, draft.open("wb") as file:
                        shutil.copyfileobj(packed, file)
                    draft.chmod(entry.external_attr >> 16 & 0o755 | 0o600)
                    target.parent.mkdir(parents=True, exist_ok=True)
                    os.replace(draft, target)
        except OSError as error:
            raise RunDirectoryError(
                f"Cannot write to {folder}: {error.strerror}. Name another folder."
            ) from None


def _require_safe(archive: zipfile.ZipFile, folder: Path) -> None:
    if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise ClusterError(
            f"The run is larger than the limit of {MAX_UNPACKED_BYTES >> 30} GB. Use a mirror."
        )
    for name in archive.namelist():
        if (
            not (folder / name).resolve().is_relative_to(folder.resolve())
            or ".." in PurePosixPath(name).parts
        ):
            raise ClusterError(
                f"The cluster sent '{name}', which lies outside {folder}. Nothing was written."
            )
        if PurePosixPath(name).name == JOURNAL and (folder / name).exists():
            with archive.open(name) as theirs:
                own = (folder / name).read_bytes()
                if not _is_start_of(own, theirs.read(len(own))):
                    raise RunDirectoryError(
                        f"{folder} has gone on by itself since it was fetched, and sasim never "
                        "overwrites calls. Name a new folder."
                    )


def _is_start_of(own: bytes, theirs: bytes) -> bool:
    """A copy of a live run may end in the middle of a record, which a resume there cuts off."""
    scan = frames.Scan(io.BytesIO(own))
    for _ in scan:
        pass
    return own[: scan.end] == theirs[: scan.end]
