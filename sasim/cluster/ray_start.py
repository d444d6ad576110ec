"""Gets a Ray connection: the caller's own, a cluster's, or an embedded Ray on loopback alone."""

import atexit
import contextlib
import logging
import math
import os
import secrets
import shutil
import socket
import sys
import tempfile
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from sasim.cluster import bundle
from sasim.errors import ClusterError
from sasim.experiment.settings import RaySettings
from sasim.simulators.program.processes import Watchdog
from sasim.simulators.program.watchdog import MARK

CONNECT_SECONDS = 4.0
# Ray's sockets lie some 65 characters below its folder, and a socket's path has at most 103.
_LONGEST_TEMP = 24


@dataclass(frozen=True)
class Connection:
    embedded: bool = False
    # The user's own values of the variables changed for Ray's sake; None where there was none.
    user_environment: dict[str, str | None] = field(default_factory=dict)


_open: Connection | None = None


def cpu_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextlib.contextmanager
def connected(settings: RaySettings, evaluators: int) -> Iterator[Connection]:
    """`evaluators` is how many the embedded Ray must hold, even beyond this machine's cores."""
    global _open
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if sys.modules["ray"].util.client.ray.is_connected():
            raise _needs_a_node("This Ray Client connection")
        yield _open or Connection()
        return
    address = settings.address or os.environ.get("RAY_ADDRESS") or "local"
    with contextlib.ExitStack() as stack:
        if address == "local":
            _open = _start_embedded(settings, evaluators, stack)
        else:
            _open = _join(address, stack)
        _hush(stack)
        try:
            yield _open
        finally:
            _open = None


def _hush(stack: contextlib.ExitStack) -> None:
    """Ray prints its own view of a lost worker, whatever log_to_driver says. The log has ours."""
    from ray._private import worker

    stack.callback(setattr, worker, "_worker_logs_enabled", True)
    worker._worker_logs_enabled = False


@contextlib.contextmanager
def _environment(changes: dict[str, str]) -> Iterator[dict[str, str | None]]:
    before = {name: os.environ.get(name) for name in changes}
    os.environ.update(changes)
    try:
        yield before
    finally:
        set_environment(before)


def set_environment(values: dict[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value


def _start_embedded(
    settings: RaySettings, evaluators: int, stack: contextlib.ExitStack
) -> Connection:
    short = len(tempfile.gettempdir()) <= _LONGEST_TEMP
    home = Path(tempfile.mkdtemp(prefix="sasim", dir=None if short else "/tmp"))
    stack.callback(shutil.rmtree, home, ignore_errors=True)
    guard = Watchdog()
    guard.tell("folder", str(home))
    stack.callback(guard.close)
    # Without this file in its home, a Ray head asks the clouds' metadata addresses where it is.
    (home / "ray_bootstrap_config.yaml").write_text("{}")
    # Other users of this machine can reach loopback too.
    token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}
    for_the_run = token | {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    for_the_start = {"HOME": str(home), MARK: guard.mark, "PYTHONUSERBASE": _user_base()}
    # Ray's agents rename themselves, which would otherwise wipe the mark from their environment.
    for_the_start["SPT_NOENV"] = "1"
    stack.callback(_reload_ray_settings)
    stack.enter_context(_environment(for_the_run))
    with _environment(for_the_start) as before, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import ray
        from ray._private import ray_constants

        _reload_ray_settings()
        stack.callback(ray.shutdown)
        cores = cpu_count()
        try:
            ray.init(
                address="local",
                num_cpus=max(cores, math.ceil(evaluators * min(settings.cpus, cores))),
                include_dashboard=False,
                log_to_driver=False,
                logging_level=logging.CRITICAL,
                object_store_memory=256 << 20,
                _temp_dir=str(home / "r"),
                _skip_env_hook=True,
            )
        except Exception as error:
            raise ClusterError(
                f"Ray did not start: {error}. To run without it, use workers=0."
            ) from None
        assert not ray_constants.ENABLE_RAY_CLUSTER
    del before[MARK]
    atexit.unregister(ray.shutdown)
    return Connection(True, before)


def _user_base() -> str:
    """Packages installed with `pip --user` must stay visible under the other HOME."""
    import site

    return site.getuserbase()


def _reload_ray_settings() -> None:
    """Ray reads these once, and the user may have imported it before, or may use it later."""
    if "ray" not in sys.modules:
        return
    from ray import _raylet
    from ray._private import ray_constants

    default = not (ray_constants.IS_WINDOWS_OR_OSX)
    ray_constants.ENABLE_RAY_CLUSTER = ray_constants.env_bool(
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER", default
    )
    _raylet.Config.initialize("")
    _raylet.AuthenticationTokenLoader.instance().reset_cache()


def _needs_a_node(what: str) -> ClusterError:
    return ClusterError(
        f"{what} does not lead to a node of the cluster, and the coordinator must run where the "
        "run directory is. Use sasim submit --address http://HEAD:8265, or run on a node with "
        "ray.address=auto."
    )


def require_reachable(url: str, default_port: int) -> None:
    """Ray itself would go on trying for minutes."""
    try:
        parts = urlsplit(url if "://" in url else f"//{url}")
        socket.create_connection(
            (parts.hostname, parts.port or default_port), CONNECT_SECONDS
        ).close()
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"Cannot reach a Ray cluster at {url}: {getattr(error, 'strerror', None) or error}. "
            "Check the address, and that the cluster and any port forward are up."
        ) from None


def _join(address: str, stack: contextlib.ExitStack) -> Connection:
    if "://" in address:
        raise _needs_a_node(f"The address {address}")
    if address != "auto":
        require_reachable(address, 6379)
    import ray

    # A submitted job has had sasim shipped with it already.
    is_job = "RAY_JOB_CONFIG_JSON_ENV_VAR" in os.environ
    stack.callback(ray.shutdown)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            ray.init(
                address=address,
                log_to_driver=False,
                logging_level=logging.CRITICAL,
                runtime_env=None if is_job else {"py_modules": [str(bundle.PACKAGE)]},
            )
    except Exception as error:
        raise ClusterError(
            f"Cannot join the Ray cluster at {address}: {str(error).splitlines()[0]} If it uses a "
            "token, set RAY_AUTH_MODE=token and RAY_AUTH_TOKEN."
        ) from None
    return Connection()
