import os
import re
import subprocess
import sys
import zipfile

import kubernetes_validate
import pytest
import yaml
from helpers import ROOT


def test_the_wheel_runs_with_its_conf_and_report_from_any_folder(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    code = (
        "import sasim; from sasim.cli.main import main; print(sasim.__file__); main(['run', "
        "'simulator=queue', 'budget=50', 'workers=0', 'run_dir=out']); main(['report', 'out'])"
    )
    ended = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": "site"},
        capture_output=True,
        text=True,
    )
    assert (tmp_path / "site/hydra_plugins/sasim_sweeper/plugin.py").exists()
    assert not (tmp_path / "site/hydra_plugins/__init__.py").exists()
    assert (
        ended.stdout.startswith(str(tmp_path / "site")) and (tmp_path / "out/report.html").exists()
    )


@pytest.mark.parametrize("name", ["raycluster", "rayjob"])
def test_manifests_have_valid_pods_a_token_and_a_volume(name):
    spec = yaml.safe_load((ROOT / f"deploy/{name}.yaml").read_text())["spec"]
    cluster = spec.get("rayClusterSpec", spec)
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "pod"}} | group["template"]
        kubernetes_validate.validate(pod, kubernetes_validate.latest_version(), strict=True)
    assert cluster["enableInTreeAutoscaling"]
    claim = yaml.safe_load((ROOT / "deploy/volume.yaml").read_text())
    kubernetes_validate.validate(claim, kubernetes_validate.latest_version(), strict=True)
    assert (
        cluster["authOptions"]["mode"] == "token"
        and cluster["headGroupSpec"]["serviceType"] == "ClusterIP"
    )
    assert (
        cluster["headGroupSpec"]["template"]["spec"]["volumes"][0]["persistentVolumeClaim"][
            "claimName"
        ]
        == claim["metadata"]["name"]
    )
    assert f"=={cluster['rayVersion']}" in (ROOT / "deploy/Dockerfile").read_text()


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))], ids=lambda page: page.name
)
def test_links_in_the_docs_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#]+)", re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL))
    assert [link for link in links if not (page.parent / link).exists()] == []
