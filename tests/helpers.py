import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import zlib
from pathlib import Path

import numpy as np
import psutil
import pytest

import sasim
from sasim.cli.main import main
from sasim.log import frames

ROOT = Path(__file__).parents[1]
METHODS = ["auto", "spsa", "rdkw", "kw", "fabian", "kesten", "newton"]
SASIM = [sys.executable, "-m", "sasim"]


def noise(x, seed):
    """Standard normal, and not cancelled by a shared seed."""
    return np.random.default_rng([seed, zlib.crc32(np.asarray(x).tobytes())]).normal()


def bowl(x, seed):
    return float(np.sum((x - 2) ** 2) + 0.1 * noise(x, seed))


class Counted:
    def __init__(self, simulate=bowl, interrupt_at=None):
        self.simulate, self.interrupt_at, self.calls = simulate, interrupt_at, []

    def __call__(self, x, seed):
        if len(self.calls) == self.interrupt_at:
            raise KeyboardInterrupt
        self.calls.append((x.copy(), seed))
        return self.simulate(x, seed)

    @property
    def points(self):
        return np.array([x for x, _ in self.calls])


def vectors(table, name="x"):
    return np.array(table[name].to_pylist())


def assert_same_run(first, second):
    """Bit for bit, apart from when and where the calls ran."""
    first, second = (
        r.run if isinstance(r, sasim.Result) else sasim.load(r) for r in (first, second)
    )
    columns = ["id", "iteration", "role", "x", "seed", "status"]
    np.testing.assert_array_equal(first.observations["value"], second.observations["value"])
    assert first.observations.select(columns).equals(second.observations.select(columns))
    assert first.iterations.equals(second.iterations)
    np.testing.assert_array_equal(first.result.x, second.result.x)
    assert first.result.fun_interval == second.result.fun_interval
    assert first.result.interval().tolist() == second.result.interval().tolist()


def assert_replays(run_dir):
    """From its calls and steps alone, a run comes out the same, with no call made."""
    copy = Path(tempfile.mkdtemp(dir="."), "replay")
    shutil.copytree(run_dir, copy, ignore=shutil.ignore_patterns("result.json", "*tions.arrow"))
    with Path(run_dir, "journal.sasim").open("rb") as file:
        kept = [f for f in frames.Scan(file) if f[0] in (frames.OBSERVATION, frames.STEP)]
    (copy / "journal.sasim").write_bytes(b"".join(frames.frame(*each) for each in kept))

    def uncalled(*arguments, **options):
        raise KeyboardInterrupt

    result = sasim.resume(copy, uncalled, workers=0)
    assert not any("Every logged call is used" in note for note in result.notes)
    assert_same_run(copy, run_dir)


def write(name, text, executable=False):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    if executable:
        path.chmod(0o755)
    return path.absolute()


def cli(capsys, *words):
    """The command line in this process: (exit code, output, error output)."""
    code = main([str(word) for word in words])
    return (code, *capsys.readouterr())


def spawn(*words, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*SASIM, *map(str, words)], **pipes, **options)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "the awaited condition never came true"
        time.sleep(0.05)
    return found


def logged(run_dir):
    try:
        return len(sasim.load(run_dir).observations)
    except sasim.RunDirectoryError:
        return 0


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def holder_of(path, parent):
    for process in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.Error):
            if any(file.path == str(path) for file in process.open_files()):
                return process.pid
    raise LookupError(f"no process has {path} open")


def is_first_time(mark):
    return not mark.exists() and not mark.touch()


def require(available, what):
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")


def isolated(*command):
    """A command line that has loopback as its only network, and takes its children with it."""
    namespaces = [
        "unshare",
        "--map-root-user",
        "--net",
        "--pid",
        "--fork",
        "--kill-child",
        "--mount-proc",
    ]
    try:
        works = subprocess.run([*namespaces, "true"], capture_output=True).returncode == 0
    except FileNotFoundError:
        works = False
    require(works, "Linux network namespaces (unshare)")
    return [
        *namespaces,
        sys.executable,
        str(ROOT / "tests" / "loopback_only.py"),
        *map(str, command),
    ]
