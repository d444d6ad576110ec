"""The entry point of a submitted job. It runs as a script, with whatever python3 the head has."""

import importlib.util
import os
import shlex
import sys
from pathlib import Path

NEEDED = ("numpy", "scipy", "pyarrow", "yaml", "psutil", "threadpoolctl", "rich")


def python_of_ray() -> str:
    """A cluster started from an environment that was not activated has another python3 on PATH."""
    try:
        arguments = Path(f"/proc/{os.environ['RAY_RAYLET_PID']}/cmdline").read_text().split("\0")
    except (KeyError, OSError):
        return sys.executable
    commands = [a.partition("=")[2] for a in arguments if a.startswith("--python_worker_command=")]
    return shlex.split(commands[0])[0] if commands else sys.executable


def main() -> None:
    if "--chosen" not in sys.argv and "runtime_resources" not in sys.executable:
        python = python_of_ray()
        os.execv(python, [python, "-P", __file__, "--chosen"])
    if missing := [name for name in NEEDED if importlib.util.find_spec(name) is None]:
        sys.exit(
            f"sasim: error: The cluster lacks {', '.join(missing)}. Submit again with --install, "
            "or use an image built from deploy/Dockerfile."
        )
    os.execv(sys.executable, [sys.executable, "-m", "sasim", "job"])


if __name__ == "__main__":
    main()
