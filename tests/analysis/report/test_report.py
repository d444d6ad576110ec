import csv
import dataclasses
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pyarrow.parquet
import pytest
from helpers import ROOT, Counted, bowl, cli, noise, require, vectors, write

import sasim

pytestmark = pytest.mark.filterwarnings("ignore::sasim.SasimWarning")
NASTY = ["<script>alert(1)</script>", "$\\frac{$", "=1+1", "seed", "_\x1b[31m温度"]


def hostile_run():
    def simulate(x, seed):
        if x[0] > 5.5:
            raise ValueError("<img src=x onerror=alert(1)>")
        return -np.inf if seed % 50 == 0 else bowl(x, seed)

    return sasim.minimize(simulate, [5.0] * 5, names=NASTY, budget=900, run_dir="out")


def in_chromium(page):
    """The page's DOM and console output."""
    program = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    require(program, "Chromium")
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync --enable-logging=stderr --dump-dom"
    )
    offline = [
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={Path('profile').absolute()}",
    ]
    sandbox = ["--no-sandbox"] * (os.geteuid() == 0)
    command = [program, *flags.split(), *offline, *sandbox, Path(page).absolute().as_uri()]
    ended = subprocess.run(
        command, capture_output=True, text=True, timeout=120, env=os.environ | {"HOME": os.getcwd()}
    )
    return ended.stdout, [line for line in ended.stderr.splitlines() if "CONSOLE" in line]


def test_the_report_opens_cleanly_in_a_browser_with_everything_escaped(capsys):
    hostile_run()
    code, output, _ = cli(capsys, "report", "out")
    assert code == 0 and "\x1b" not in output
    dom, console = in_chromium("out/report.html")
    assert console == []
    assert in_chromium(write("control.html", "<script>missing()</script>"))[1]
    titles = re.findall("<h2>(.*?)</h2>", dom)
    assert titles[:5] == ["Answer", "Is it done?", "What matters", "Progress", "Failures"]
    assert "<h2>Workers</h2>" in dom.partition('<details class="workings">')[2]
    assert "&lt;script&gt;alert" in dom and "&lt;img src=x" in dom
    assert dom.count("<script") == 1 and "http" not in re.sub(r"base64,[^\"]*|http-equiv", "", dom)
    # The script has drawn the five slices and the progress.
    assert dom.count('class="selection"') == 6


def test_hover_and_zoom():
    page = sasim.report(sasim.minimize(bowl, [5.0], budget=50)).read_text()
    acting = """<script>
        const svg = [...document.querySelectorAll(".chart > svg")].pop(), before = svg.textContent;
        const [left, up] = svg.lastChild.firstChild.getAttribute("d").match(/[\\d.]+/g);
        const at = new DOMPoint(left, up).matrixTransform(svg.getScreenCTM());
        const send = (kind, way) => svg.dispatchEvent(
            new PointerEvent(kind, {clientX: at.x + way, clientY: at.y + way}));
        send("pointermove", 0); console.log(tip.textContent.split("\\n")[0]);
        send("pointerdown", 0); send("pointerup", 90); console.log(svg.textContent == before);
        send("dblclick", 0); console.log(svg.textContent == before);
    </script>"""
    hover, zoomed, reset = in_chromium(
        write("acted.html", re.sub("<meta http-equiv.*", "", page) + acting)
    )[1]
    assert '"call 0: ' in hover and '"false"' in zoomed and '"true"' in reset


def test_pointing_at_the_front_shows_a_points_parameters():
    def simulate(p, seed):
        errors = np.random.default_rng(seed).normal(0, 0.01, 2)
        return {"<b>cost": p["<i>n"] + errors[0], "wait": 1 / p["<i>n"] + p.get("x", 0) + errors[1]}

    parameters = {
        "<i>n": {"start": 2, "min": 1, "max": 4},
        "rule": {"choices": ["<u>a", "b"]},
        "x": {"start": 1, "min": 0.5, "max": 1, "when": "rule == 'b'"},
    }
    result = sasim.minimize(simulate, parameters, objective=["`<b>cost`", "wait"], budget=30)
    acting = """<script>
        const svg = document.querySelector(".chart > svg");
        const balanced = svg.querySelector("path[stroke='#d9730d']");
        const [left, up] = balanced.getAttribute("d").match(/[\\d.]+/g);
        const at = new DOMPoint(left, up).matrixTransform(svg.getScreenCTM());
        svg.dispatchEvent(new PointerEvent("pointermove", {clientX: at.x, clientY: at.y}));
        console.log(tip.textContent.replaceAll("\\n", "; "));
    </script>"""
    page = sasim.report(result).read_text()
    dom, (hover,) = in_chromium(
        write("acted.html", re.sub("<meta http-equiv.*", "", page) + acting)
    )
    assert '"point ' in hover and f"<i>n = {result.x[0]:.5g}; rule = <u>a" in hover
    assert "x = " not in hover and not re.search("<[biu]>", dom)
    titles = re.findall("<h2>(.*?)</h2>", dom)
    assert titles[:3] == ["The front", "Along the front", "The balanced point"]
    # The front, and a chart for each parameter that is active somewhere along it.
    assert dom.count('class="selection"') == 3 and in_chromium("report.html")[1] == []


@pytest.mark.parametrize(("dim", "calls"), [(1, 0), (1, 3), (2, 200), (1000, 300)])
def test_crashed_runs_of_any_size(capsys, dim, calls):
    sasim.minimize(
        Counted(interrupt_at=calls), np.ones(dim), budget=1000, run_dir="out", method="spsa"
    )
    Path("out/result.json").unlink()
    code, output, _ = cli(capsys, "report", "out")
    assert code == 0 and "has not ended" in output and len(output.splitlines()) < 60
    assert Path("out/report.html").stat().st_size < 1e6


def test_a_live_run():
    def callback(progress):
        if progress.nit == 10:
            sasim.report(sasim.load("out"), "live.html")

    sasim.minimize(bowl, [5.0], budget=100, run_dir="out", callback=callback)
    assert "The run is live" in Path("live.html").read_text()


def test_a_sweep_is_ranked_and_says_what_is_within_the_noise(capsys):
    words = [
        "simulator=quadratic",
        "method=kw",
        "method.span.c=1",
        "method.step.a=0.001,0.9,1",
        "seed=range(0,4)",
    ]
    cli(capsys, "run", "-m", *words, "budget=600", "workers=0", "run_dir=out")
    code, output, _ = cli(capsys, "report", "out")
    ranked = [line for line in output.splitlines() if "4/4" in line]
    assert code == 0 and ranked[0].endswith("best")
    assert "within the noise" in ranked[1] and "a=0.001" in ranked[2] and "worse" in ranked[2]
    assert Path("out/report.html").read_text().count("data:image/png") == 2
    cli(capsys, "export", "out", "--format", "parquet")
    assert pyarrow.parquet.read_table("out/results.parquet").column_names[:6] == [
        "job",
        "method.step.a",
        "seed",
        "status",
        "nfev",
        "x0",
    ]


@pytest.mark.parametrize("methods", ["spsa", "spsa,kw"])
def test_a_sweep_shows_its_answers(capsys, methods):
    words = ["simulator=quadratic", "simulator.dim=7", f"method={methods}", "seed=0,1,2"]
    cli(capsys, "run", "-m", *words, "budget=100", "workers=0", "run_dir=out")
    output = cli(capsys, "report", "out")[1]
    answers = np.array([run.result.x for run in sasim.load("out").runs])
    labels = ["0", "1", "2"]
    if methods != "spsa":
        labels, answers = ["method=spsa", "method=kw"], np.median(answers.reshape(2, 3, 7), axis=1)
    rows, page = [line.split() for line in output.splitlines()], Path("out/report.html").read_text()
    for label, answer in zip(labels, answers, strict=True):
        cells = [label, *(f"{value:.6g}" for value in answer[:5])]
        assert cells in rows and "".join(f"<td>{cell}</td>" for cell in cells) in page
    assert "5 of 7 parameters" in output


def test_the_report_explains_the_rows_of_a_resumed_run():
    run = sasim.minimize(bowl, [5.0], budget=100).run
    table = run.observations
    workers = [["host:1"] * 50 + ["host:2"] * (len(table) - 50)]
    table = table.set_column(table.column_names.index("worker"), "worker", workers)
    page = sasim.report(dataclasses.replace(run, observations=table)).read_text()
    assert "One worker at a time. The rows are 2 processes" in page


def test_export_keeps_parameters_whose_headings_would_collide():
    names = ["value", "x.value", "average.value"]
    result = sasim.minimize(bowl, [1.0, 5.0, 9.0], names=names, budget=100)
    calls, path = map(pyarrow.parquet.read_table, sasim.export(result, "tables", "parquet"))
    for table, source, headings in (
        (calls, result.run.observations, ["x.x.value", "x.value", "average.value"]),
        (path, result.run.iterations, ["value", "x.value", "x.average.value"]),
    ):
        np.testing.assert_array_equal([table[h] for h in headings], vectors(source).T)


def test_plots_show_in_a_notebook():
    run = sasim.minimize(lambda x, seed: noise(x, seed), [5.0, 1.0], budget=200).run
    figure = sasim.plots.parameters(run, names=["x1"])
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.axes[0].get_title() == "x1"


def test_export_has_named_columns_and_no_formulas(capsys):
    result = hostile_run()
    assert cli(capsys, "export", "out")[0] == 0
    with Path("out/observations.csv").open(encoding="utf-8") as file:
        header, *rows = csv.reader(file)
    assert {"'=1+1", "x.seed", "seed"} < set(header) and len(rows) == result.nfev
    for cell in (
        cell for row in [header, *rows] for cell in row if cell[:1] in ("=", "+", "-", "@")
    ):
        assert np.isfinite(float(cell))
    table = pyarrow.parquet.read_table(sasim.export(result.run, "tables", "parquet")[0])
    assert table["=1+1"].to_pylist() == [x[2] for x in result.run.observations["x"].to_pylist()]
    assert [float(row[header.index("'=1+1")]) for row in rows] == table["=1+1"].to_pylist()


@pytest.mark.parametrize(
    "page",
    ["README.md", "docs/analysis.md", "docs/python.md", "docs/constraints.md", "docs/matches.md"],
)
def test_the_python_in_the_docs_runs(page, capsys):
    cli(capsys, "run", "simulator=inventory", "budget=200", "workers=0", "run_dir=out")
    cli(
        capsys,
        "run",
        "-m",
        "simulator=inventory",
        "method=auto,spsa",
        "seed=0,1",
        "budget=100",
        "workers=0",
        "run_dir=sweep",
    )
    snippets, scope = (
        re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL),
        {"__name__": "docs"},
    )
    for snippet in snippets:
        exec(snippet, scope)
    assert snippets and capsys.readouterr().out
