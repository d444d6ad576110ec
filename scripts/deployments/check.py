"""Really runs the deployments, each in a network namespace of its own. Fills docs/cluster.md.

It needs Linux, root, and Debian's iproute2, slurm-wlm, munge, buildah and mmdebstrap.
"""

import argparse
import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))
import kill_check
import kubernetes_checks
import nodes
import ray_checks
import slurm_check
from common import publish

SCRIPT = Path(__file__).absolute()
# Each check, and what it must do first, while there still is a network.
CHECKS = {
    "autoscaler": (ray_checks.autoscaler, None),
    "spot": (ray_checks.spot, None),
    "kills": (kill_check.kills, None),
    "oldest": (ray_checks.oldest, ray_checks.install_oldest),
    "slurm": (slurm_check.slurm, None),
    "image": (kubernetes_checks.image, kubernetes_checks.build_image),
    "manifests": (kubernetes_checks.manifests, None),
}


def passes(name, write):
    with (
        tempfile.TemporaryDirectory(prefix="sasim", dir="/tmp") as folder,
        contextlib.chdir(folder),
    ):
        if preparation := CHECKS[name][1]:
            preparation()
        command = nodes.isolated(sys.executable, SCRIPT, "--inside", name)
        ended = subprocess.run(command, stdout=subprocess.PIPE, text=True)
    if ended.returncode == 0:
        publish("cluster.md", name, ended.stdout.strip(), write)
    return ended.returncode == 0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checks", nargs="*", default=list(CHECKS), help=", ".join(CHECKS))
    parser.add_argument("--write", action="store_true", help="update the docs")
    parser.add_argument("--inside", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        for finding in CHECKS[arguments.inside][0](nodes.prepare()):
            print(f"- `{arguments.inside}`: {finding}.")
    elif failed := [name for name in arguments.checks if not passes(name, arguments.write)]:
        sys.exit(f"These checks failed: {', '.join(failed)}")
