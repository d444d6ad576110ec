"""Each peer solves an easy problem, so that a broken one cannot pass for a weak one.

They need the `benchmarks` extra, and `scripts/benchmark peers` runs them before it measures.
"""

from dataclasses import replace

import pytest
from scoreboard import peers
from scoreboard.cases import ConstrainedCase
from scoreboard.problems import constrained, fits, functions, makers
from scoreboard.scores import Yardstick

pytestmark = pytest.mark.peers

# Far from the unit box, so that a peer that is handed the wrong coordinates fails.
START, LOWER, UPPER = [60.0, 14.0], [20.0, 10.0], [80.0, 16.0]
SLOW = ("Optuna GP", "BoTorch")


def bowl(x):
    return functions.sphere(0.0)((x - [40, 12]) / [20, 2])


def gap(peer, case):
    run = peers.run_peer(peer, case, 0)
    assert "error" not in run
    return Yardstick(case.start_value(), case.best, 0, {}).gaps([run])[0]


@pytest.mark.parametrize("name", peers.FOR_SHORT_RUNS | peers.FOR_LONG_RUNS)
def test_a_peer_finds_the_bottom_of_a_noisy_bowl(name):
    peer = (peers.FOR_SHORT_RUNS | peers.FOR_LONG_RUNS)[name]
    if name.startswith("SimOpt"):
        case = replace(makers.simopt("PARAMESTI-1", 500, budget=1000), best=4.64)
    elif name in ("Qiskit SPSA", "noisyopt"):
        # These set-ups leave the parameters unscaled.
        case = makers.analytic(functions.sphere(2.0), [1, 1], 0.01, 400)
    else:
        budget = 16 if name.startswith(SLOW) else 80 if name.startswith(("TPE", "Py")) else 600
        case = makers.analytic(bowl, START, 0.01, budget, "shared", LOWER, UPPER)
    # SimOpt's SPSA takes very short steps at its default gains.
    assert gap(peer, case) < (0.9 if name == "SimOpt SPSA" else 0.1)


@pytest.mark.parametrize("name", peers.FOR_CONSTRAINTS)
def test_a_peer_stops_at_a_noisy_limit(name):
    if name.startswith("SimOpt"):
        case = replace(constrained.simopt("FACSIZE-1", 2000, 300), best=640.0)
    else:
        model = constrained.noisy(bowl, lambda x: [(50 - x[0]) / 20], [0.002, 0.002], shared=True)
        uses_models = name.startswith("NOMAD") and "no models" not in name
        budget = 20 if name.startswith(SLOW) else 120 if uses_models else 1000
        case = ConstrainedCase(
            **model,
            x0=START,
            lower=LOWER,
            upper=UPPER,
            budget=budget,
            best=0.25,
            constraints=["g0 <= 0"],
        )
    assert gap(peers.FOR_CONSTRAINTS[name], case) < (0.7 if name.startswith("SimOpt") else 0.2)


@pytest.mark.parametrize("name", peers.FOR_FITS)
def test_a_peer_fits_a_line(name):
    def line(x):
        return x[0] + x[1] * fits.TIMES

    case = fits.curve(line, line([50, 13]), 0.01, START, LOWER, UPPER, 80)
    assert gap(peers.FOR_FITS[name], replace(case, best=0.0)) < 0.01
