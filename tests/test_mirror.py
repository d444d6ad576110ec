"""Mirrors, on a real S3 server on loopback and on a plain folder."""

import shutil
import socket
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from helpers import Counted, assert_same_run, bowl, cli, logged, wait_for

import sasim


@pytest.fixture(scope="module")
def s3():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "moto.server", "-H", "127.0.0.1", "-p", str(port)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:

        def has_bucket():
            try:
                direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
                return direct.open(
                    urllib.request.Request(f"http://127.0.0.1:{port}/runs", method="PUT")
                )
            except OSError:
                return False

        wait_for(has_bucket)
        yield (
            lambda name: (
                f"s3://key:hunter2@runs/{name}?endpoint_override=127.0.0.1:{port}&scheme=http"
            )
        )
        server.terminate()


def test_a_run_is_read_live_from_s3_and_resumed_after_its_directory_is_lost(s3, capsys):
    def callback(progress):
        if progress.nit == 10:
            wait_for(lambda: logged(s3("a")) == progress.nfev)
            assert sasim.load(s3("a")).result is None

    with pytest.warns(sasim.SasimWarning, match="interrupted"):
        sasim.minimize(
            Counted(interrupt_at=150),
            [5.0, 1.0],
            budget=400,
            run_dir="out",
            mirror=s3("a"),
            callback=callback,
        )
    assert "hunter2" not in Path("out/config.yaml").read_text()
    shutil.rmtree("out")
    simulate = Counted()
    result = sasim.resume(s3("a"), simulate)
    assert len(simulate.calls) == result.nfev - 150
    assert_same_run(s3("a"), sasim.minimize(bowl, [5.0, 1.0], budget=400))
    assert cli(capsys, "report", s3("a"))[0] == 0 and Path("report.html").exists()
    with pytest.raises(sasim.RunDirectoryError, match="already holds a run") as refusal:
        sasim.minimize(bowl, [5.0], budget=50, run_dir="other", mirror=s3("a"))
    assert "hunter2" not in str(refusal.value)


def test_a_sweep_is_mirrored(s3, capsys):
    cli(
        capsys,
        "run",
        "-m",
        "simulator=quadratic",
        "seed=1,2",
        "budget=50",
        "workers=0",
        "run_dir=out",
        f"mirror={s3('sweep')}",
    )
    assert sasim.load(s3("sweep")).results.equals(sasim.load("out").results)
    assert cli(capsys, "resume", s3("sweep"), "budget=100", "run_dir=again")[0] == 0
    assert min(sasim.load(s3("sweep")).results["nfev"].to_pylist()) > 90


def test_a_missing_run_is_named(s3):
    with pytest.raises(sasim.RunDirectoryError, match="no run at s3://runs/absent"):
        sasim.load(s3("absent"))


def test_a_mirror_that_is_down_for_a_while_catches_up(tmp_path):
    uri = (tmp_path / "store/run").as_uri()

    def point_store_at(target):
        """In one step, so that the mirror's thread never finds the name free."""
        Path("link").symlink_to(target)
        Path("link").replace("store")

    def callback(progress):
        if progress.nit == 5:
            wait_for(lambda: logged(uri) == progress.nfev)
            point_store_at("a file")
        elif progress.nit == 10:
            wait_for(lambda: len(said))
        elif progress.nit == 15:
            point_store_at("a folder")

    Path("a folder").mkdir()
    Path("a file").touch()
    point_store_at("a folder")
    with pytest.warns(sasim.SasimWarning, match="cannot be reached.*will catch up") as said:
        result = sasim.minimize(
            bowl, [5.0, 1.0], budget=300, run_dir="out", mirror=uri, callback=callback
        )
    assert_same_run(uri, result)


@pytest.mark.filterwarnings("ignore:The run was interrupted")
def test_a_live_mirror_refuses_a_second_writer_and_a_forked_history_is_left_alone(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("sasim.log.mirror.IDLE_SECONDS", 120)
    uri = (tmp_path / "store").as_uri()

    def callback(progress):
        if progress.nit == 3:
            wait_for((tmp_path / "store/heartbeat").exists)
            with pytest.raises(sasim.RunDirectoryError, match="in use"):
                sasim.resume(uri, bowl)

    sasim.minimize(
        Counted(interrupt_at=60), [5.0], budget=200, run_dir="out", mirror=uri, callback=callback
    )
    elsewhere = sasim.resume(uri, bowl, budget=300)
    with pytest.warns(sasim.SasimWarning, match="another history"):
        sasim.resume("out", bowl)
    assert_same_run(uri, elsewhere)
