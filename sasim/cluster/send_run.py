"""Runs on the head, with any Python and nothing else, and prints a run directory as text."""

import base64
import contextlib
import hashlib
import io
import os
import signal
import sys
import time
import zipfile

MARK, MAX_PACKED_BYTES = "sasim-run", 250 << 20
END = f"{MARK} end"
# The output is removed when the job is stopped, or after this long if nobody does that.
KEPT_SECONDS = 3600


def pack(root: str) -> bytes:
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for parent, folders, files in os.walk(root):
            folders[:] = sorted(name for name in folders if name != "__pycache__")
            # A live run may end meanwhile, and a result must not be newer than its journal.
            for name in sorted(files, key=lambda name: name != "result.json"):
                path = os.path.join(parent, name)
                if not name.startswith(".") and os.path.isfile(path) and not os.path.islink(path):
                    archive.write(path, os.path.relpath(path, root))
                if packed.tell() > MAX_PACKED_BYTES:
                    sys.exit(
                        f"It packs to more than the limit of {MAX_PACKED_BYTES >> 20} MB. Use a "
                        f"mirror."
                    )
        if not archive.namelist():
            sys.exit(f"There is nothing at {root} on the head.")
    return packed.getvalue()


def show(data: bytes) -> None:
    print(f"{MARK} {hashlib.sha256(data).hexdigest()}")
    print(base64.encodebytes(data).decode(), end=f"{END}\n", flush=True)


def main(root: str) -> None:
    data = pack(root)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    try:
        show(data)
        time.sleep(KEPT_SECONDS)
    finally:
        # Ray keeps a job's output in a file on the head, also after the job is deleted.
        with contextlib.suppress(OSError):
            os.ftruncate(1, 0)
            if os.path.basename(path := os.readlink("/proc/self/fd/1")).startswith("job-driver-"):
                os.unlink(path)


if __name__ == "__main__":
    main(sys.argv[1])
