"""An autoscaler, spot nodes, and the oldest Ray that sasim supports."""

import json
import os
import re
import subprocess
import sys
import sysconfig
import time
from pathlib import Path

import requests
from nodes import ADDRESS, DASHBOARD, ROOT, answer, begin, fetched, logged, node, said, wait_for

import sasim

RUN = ["run", "project/e.yaml", f"ray.address={ADDRESS}"]
HEAD_ID = "f" * 51 + "00000"


def _workers():
    nodes = requests.get(f"{DASHBOARD}/api/v0/nodes", timeout=30).json()["data"]["result"]["result"]
    return sum(n["state"] == "ALIVE" and "CPU" in n["resources_total"] for n in nodes)


def autoscaler(unbroken):
    """Ray's own, with its provider that starts nodes on this machine."""
    types = {"ray.head.default": {"resources": {"CPU": 0}, "node_config": {}, "max_workers": 0}}
    resources = {"CPU": 1, "object_store_memory": 10**8}
    types["worker"] = {
        "resources": resources,
        "node_config": {},
        "min_workers": 0,
        "max_workers": 4,
    }
    config = {"cluster_name": "fake", "max_workers": 4, "head_node_type": "ray.head.default"}
    config |= {
        "available_node_types": types,
        "auth": {},
        "upscaling_speed": 4,
        "idle_timeout_minutes": 0.2,
    }
    config["provider"] = {
        "type": "fake_multinode",
        "use_node_id_as_ip": True,
        "disable_node_updaters": True,
        "disable_launch_config_check": True,
    }
    config |= {
        "docker": {},
        "file_mounts": {},
        "cluster_synced_files": [],
        "file_mounts_sync_continuously": False,
    }
    for key in (
        "initialization",
        "setup",
        "head_setup",
        "worker_setup",
        "head_start_ray",
        "worker_start_ray",
    ):
        config[f"{key}_commands"] = []
    Path("scaling.json").write_text(json.dumps(config))
    os.environ |= {
        "RAY_FAKE_CLUSTER": "1",
        "AUTOSCALER_UPDATE_INTERVAL_S": "1",
        "RAY_enable_autoscaler_v2": "0",
    }
    kinds = {
        "a run": ([], "workers=4"),
        "a sweep of four jobs": (["-m", "seed=0,1,2,3", "budget=40"], "workers=1"),
    }
    with node("--head", "--num-cpus=0", "--autoscaling-config=scaling.json"):
        for number, (kind, (words, by_hand)) in enumerate(kinds.items()):
            seconds = []
            for place, more in ((f"default{number}", []), (f"by-hand{number}", [by_hand])):
                wait_for(lambda: _workers() == 0)
                began = time.monotonic()
                process = begin(
                    *RUN, "simulator.options.seconds=0.7", f"run_dir={place}", *words, *more
                )
                wait_for(lambda: _workers() == 4)
                output = said(process)
                seconds.append(time.monotonic() - began)
                assert "Asking Ray for" in output or more
            assert number or answer("default0") == unbroken
            ratio = seconds[0] / seconds[1]
            yield (
                f"{kind} grows the cluster from 0 to 4 nodes, which go again. By default it takes "
                f"{seconds[0]:.0f} s, and with 4 workers asked for by hand {seconds[1]:.0f} s: "
                f"{ratio:.2f} "
                f"times as long (target 1.3{', **missed**' * (ratio > 1.3)})"
            )


def spot(unbroken):
    """On a cluster with no token, to which the run is submitted."""
    os.environ["SASIM_RUNS"], place = os.path.abspath("head"), "head/spot"
    with node("--head", "--num-cpus=0"):
        worker = (f"--address={ADDRESS}", "--num-cpus=2", "--dashboard-agent-listen-port=0")
        del os.environ["RAY_AUTH_MODE"]
        process = begin(
            "submit",
            "--address",
            DASHBOARD,
            "project/e.yaml",
            "simulator.options.seconds=0.2",
            "run_dir=spot",
        )
        os.environ["RAY_AUTH_MODE"] = "disabled"
        with node(*worker):
            wait_for(lambda: logged(place) > 30)
        time.sleep(120)
        with node(*worker):
            output = said(process)
    statuses = set(sasim.load(fetched(output)).observations["status"].to_pylist())
    assert (
        "Every worker was lost" in output
        and answer(fetched(output)) == unbroken
        and statuses == {"ok"}
    )
    assert "Report:" in said(begin("report", fetched(output)))
    yield (
        "with every worker gone for two minutes, a submitted run ends with the answer of "
        "`workers=0`, and is fetched"
    )


def oldest_version():
    return re.search(r"ray\[default\]>=([\d.]+)", (ROOT / "pyproject.toml").read_text())[1]


def install_oldest():
    """Before the network is left: an environment that is this one but for Ray."""
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", "old"], check=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": os.path.abspath("old")}))
    install = [
        "install",
        "-q",
        "--no-deps",
        "--no-compile",
        "--target",
        packages,
        f"ray=={oldest_version()}",
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True)
    (packages / "outer.pth").write_text(f"{ROOT}\n{sysconfig.get_path('purelib')}\n")


def oldest(unbroken):
    python = os.path.abspath("old/bin/python")
    said(begin("run", "project/e.yaml", "workers=2", "run_dir=embedded", python=python))
    with node("--head", "--num-cpus=2", python=python):
        output = said(begin("submit", "--address", DASHBOARD, "project/e.yaml"))
        said(begin(*RUN, "run_dir=joined", python=python))
        refusal = said(begin(*RUN, "run_dir=refused"), code=1)
    assert answer("embedded") == answer("joined") == answer(fetched(output)) == unbroken
    assert oldest_version() in refusal and "Install the cluster's Ray" in refusal, refusal
    yield (
        f"Ray {oldest_version()} gives the same answer embedded, joined, and for a job "
        f"submitted from the newest"
    )
