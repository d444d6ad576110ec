"""The Ray Jobs API: ships sasim and a job's files, and follows, stops and looks up jobs."""

import contextlib
import importlib.metadata
import json
import logging
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sasim.cluster import bundle
from sasim.cluster.ray_start import require_reachable
from sasim.errors import ClusterError

ORDER_FILE, FILES_ARCHIVE = "order.json", "files.zip"
# Ray kills a stopped job after this long; its default of 3 s is too short to write the tables.
STOP_SECONDS = 120
_NOT_NEEDED_BY_A_JOB = ("ray", "hydra", "matplotlib", "jinja2")


@dataclass(frozen=True)
class JobState:
    status: str
    message: str
    # The order's own notes: where the run is, and what was installed for it.
    notes: dict[str, Any]

    @property
    def has_ended(self) -> bool:
        return self.status in ("SUCCEEDED", "FAILED", "STOPPED")


def own_requirements() -> list[str]:
    listed = importlib.metadata.requires("sasim") or []
    return [r for r in listed if "extra" not in r and not r.startswith(_NOT_NEEDED_BY_A_JOB)]


class Cluster:
    def __init__(self, address: str) -> None:
        self.address = address if "://" in address else f"http://{address}"
        if not self.address.startswith(("http://", "https://")):
            raise ClusterError(
                f"--address is {address}, but must be the dashboard's: http://HEAD:8265"
            )
        require_reachable(self.address, 443 if self.address.startswith("https") else 80)
        if "RAY_AUTH_TOKEN" in os.environ or "RAY_AUTH_TOKEN_PATH" in os.environ:
            os.environ.setdefault("RAY_AUTH_MODE", "token")
        # Ray would let these override the address that was asked for.
        for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS"):
            os.environ.pop(name, None)
        self._require_an_answer()
        from ray.job_submission import JobSubmissionClient

        logging.disable(logging.INFO)
        with self._explained():
            self._client: Any = JobSubmissionClient(self.address)

    def _require_an_answer(self) -> None:
        """A dead port forward accepts and then says nothing, and Ray would wait for ever."""
        import requests

        try:
            requests.get(f"{self.address.rstrip('/')}/api/version", timeout=5)
        except requests.RequestException as error:
            raise ClusterError(
                f"{self.address} does not answer as a Ray dashboard ({type(error).__name__}). "
                "Check "
                "the address: the dashboard's port is usually 8265."
            ) from None

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            text = str(error).strip()
            if (
                "Authentication" in type(error).__name__ + text
                or "Unauthorized" in text
                or "Forbidden" in text
            ):
                raise ClusterError(
                    f"The cluster at {self.address} refused the token, or wants one. Set "
                    "RAY_AUTH_TOKEN to the cluster's token."
                ) from None
            raise ClusterError(f"The cluster at {self.address} answered: {text[-500:]}") from None

    def submit(
        self, job_id: str, order: dict[str, Any], folder: Path | None, notes: dict[str, Any]
    ) -> None:
        with tempfile.TemporaryDirectory(prefix="sasim-job-") as name:
            staging = Path(name)
            shutil.copytree(
                bundle.PACKAGE, staging / "sasim", ignore=shutil.ignore_patterns("__pycache__")
            )
            (staging / ORDER_FILE).write_text(json.dumps(order))
            if folder:
                (staging / FILES_ARCHIVE).write_bytes(bundle.pack(folder))
            environment: dict[str, Any] = {"working_dir": name}
            environment["env_vars"] = {
                "RAY_JOB_STOP_WAIT_TIME_S": str(STOP_SECONDS),
                "PYTHONUNBUFFERED": "1",
            }
            if notes["requirements"]:
                environment["pip"] = notes["requirements"]
            with self._explained():
                self._client.submit_job(
                    entrypoint="exec python3 -I sasim/cluster/bootstrap.py",
                    submission_id=job_id,
                    runtime_env=environment,
                    metadata={"sasim": json.dumps(notes)},
                )

    def jobs(self) -> dict[str, JobState]:
        with self._explained():
            listed = sorted(self._client.list_jobs(), key=lambda job: job.start_time or 0)
        return {job.submission_id: _state(job) for job in listed if "sasim" in (job.metadata or {})}

    def state(self, job_id: str) -> JobState:
        with self._explained():
            return _state(self._client.get_job_info(job_id))

    def output(self, job_id: str) -> str:
        with self._explained():
            text: str = self._client.get_job_logs(job_id)
        return text

    def stop(self, job_id: str) -> JobState:
        with self._explained():
            self._client.stop_job(job_id)
        return self.follow(job_id, lambda _: None)

    def follow(self, job_id: str, write: Callable[[str], object]) -> JobState:
        shown = 0
        while True:
            state, text = self.state(job_id), self.output(job_id)
            write(text[shown:])
            shown = max(shown, len(text))
            if state.has_ended:
                return state
            time.sleep(1)


def _state(job: Any) -> JobState:
    notes = json.loads((job.metadata or {}).get("sasim", "{}"))
    return JobState(str(job.status.value), job.message or "", notes)
