"""Runs on the head, with any Python and nothing else, and prints a run directory as text."""

import base64
import hashlib
import io
import os
import sys
import zipfile

MARK, MAX_PACKED_BYTES = "sasim-run", 250 << 20


def main(root: str) -> None:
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
    data = packed.getvalue()
    print(f"{MARK} {hashlib.sha256(data).hexdigest()}")
    print(base64.encodebytes(data).decode(), end=f"{MARK} end\n")


if __name__ == "__main__":
    main(sys.argv[1])
