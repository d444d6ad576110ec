"""The image, with rayjob.yaml's entry point; and the manifests against KubeRay's definitions."""

import os
import subprocess
from pathlib import Path

import jsonschema
import yaml
from nodes import ROOT

BUILDAH = ["buildah", "--root", "images", "--runroot", "containers", "--storage-driver", "vfs"]


def _buildah(*words):
    ended = subprocess.run([*BUILDAH, *map(str, words)], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stdout[-2000:] + ended.stderr[-2000:]
    return ended.stdout.strip()


def build_image():
    """Before the network is left. Debian stands in for the base, so no registry is needed."""
    packages = "--include=python3,python3-venv,ca-certificates"
    subprocess.run(
        ["mmdebstrap", "--quiet", "--variant=apt", packages, "bookworm", "base.tar"], check=True
    )
    base = _buildah("from", "scratch")
    _buildah("add", base, "base.tar", "/")
    _buildah("run", "--isolation=chroot", base, "/usr/bin/python3", "-m", "venv", "/venv")
    certificates = "/etc/ssl/certs/ca-certificates.crt"
    _buildah("copy", base, certificates, "/host.crt")
    _buildah(
        "config", "--env", "PATH=/venv/bin:/usr/sbin:/usr/bin", "--env", "PIP_CERT=/host.crt", base
    )
    _buildah("commit", "--rm", base, "base")
    options = ["--isolation=chroot", "--pull-never", "--build-arg=BASE=localhost/base"]
    _buildah("bud", *options, "-f", ROOT / "deploy/Dockerfile", "-t", "sasim", ROOT)


def image(_):
    entry = yaml.safe_load((ROOT / "deploy/rayjob.yaml").read_text())["spec"]["entrypoint"]
    head = "ray start --head --num-cpus 2 --object-store-memory 100000000 >/dev/null"
    container, token = _buildah("from", "--pull-never", "localhost/sasim"), os.urandom(16).hex()
    # The second time is a retry, which resumes.
    script = f"{head} && export RAY_ADDRESS=auto && {entry} && {entry}"
    output = _buildah(
        "run",
        "--isolation=chroot",
        "--env",
        f"RAY_AUTH_TOKEN={token}",
        container,
        "sh",
        "-c",
        script,
    )
    assert output.count("The budget is spent") == 2, output
    yield (
        "the image is built on a Debian base, and `rayjob.yaml`'s entry point runs in it, and "
        "runs again as a retry"
    )


def _strict(schema):
    """Kubernetes would drop an unknown field in silence."""
    if isinstance(schema, dict):
        schema = {key: _strict(value) for key, value in schema.items()}
        return (
            {"additionalProperties": False} | schema
            if schema.get("type") == "object" and "properties" in schema
            else schema
        )
    return schema


def manifests(_):
    if not (folder := os.environ.get("KUBERAY_CRDS")):
        yield "**not run**: KUBERAY_CRDS did not name a folder with KubeRay's definitions"
        return
    for name in ("raycluster", "rayjob"):
        versions = yaml.safe_load(Path(folder, f"ray.io_{name}s.yaml").read_text())["spec"][
            "versions"
        ]
        schema = next(version for version in versions if version["name"] == "v1")["schema"]
        manifest = yaml.safe_load((ROOT / f"deploy/{name}.yaml").read_text())
        jsonschema.validate(manifest, _strict(schema["openAPIV3Schema"]))
    yield "both manifests pass KubeRay's definitions"
