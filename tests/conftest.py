import os

import pytest
from hypothesis import HealthCheck, settings

from sasim.cluster import ray_start
from sasim.experiment.settings import RaySettings

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ.pop("RAY_ADDRESS", None)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def ray_session():
    """sasim's own embedded Ray, which keeps to loopback."""
    with ray_start.connected(RaySettings(), evaluators=8):
        yield
