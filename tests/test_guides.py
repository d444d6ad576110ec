"""The part of the last guide that needs a cluster is in cluster/scenarios.py."""

import shutil
from pathlib import Path

import pytest
from guides import follow
from helpers import ROOT, require

import sasim


def test_a_python_model():
    assert "courier" in follow("python-model.md") and Path("shop.html").exists()
    assert sasim.load("shop").result.further_gain[1] < 10


def test_a_program_with_a_specification():
    require(shutil.which("ngspice"), "ngspice")
    assert "From 200 calls on new seeds" in follow("program.md")
    result = sasim.load("divider").result
    assert result.success and 3.2 < result.outputs["volts"] < 3.4 and result.fun < 3.2
    assert str(result.x[0]) in Path("divider/answer/divider.cir").read_text()


def test_a_trade_off():
    said = follow("trade-offs.md")
    front = sasim.load("desk").result.front
    assert "(balanced)" in said and "From 30 calls" in said and Path("desk/front.csv").exists()
    assert len(front) > 5 and all(point.outputs["wait"] < 20 for point in front)
    assert {point.parameters["printer"] for point in front} <= {20, 30, 45, 80}
    assert all(("helpers" in p.parameters) == (p.parameters["plan"] == "helped") for p in front)


def test_calibration():
    assert "interval of the true value" in follow("calibration.md")
    assert sasim.load("tank").result.x == pytest.approx([80, 20, 0.05], rel=0.1)


def test_a_sweep_over_an_option_gets_one_table():
    said = follow("cluster-and-sweep.md", lambda command: "submit" not in command)
    rows = [line.split() for line in said.splitlines() if line[:3] in ("20 ", "40 ", "60 ")][:3]
    assert [int(row[-1]) for row in rows] == pytest.approx([26, 51, 77], abs=2)
    assert "best" not in said and "3 runs of model.py:day, with a budget of 60" in said
    assert "Results against simulator.options.demand" in Path("here/report.html").read_text()


def test_a_chess_engine():
    require(Path("/usr/games/toga2").exists(), "the chess engine toga2")
    shutil.copytree(ROOT / "examples/chess", "examples/chess")
    experiment = Path("examples/chess/experiment.yaml")
    experiment.write_text(experiment.read_text().replace("budget: 300", "budget: 10"))
    said = follow("chess-engine.md", changes={"budget=320": "budget=16", "repeat 20": "repeat 4"})
    assert "in 4 fresh matches" in said and sasim.load("toga").result.nfev == 16
    assert Path("toga/answer.txt").read_text().startswith("Material, int, ")
