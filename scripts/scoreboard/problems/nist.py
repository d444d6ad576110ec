"""NIST's 27 certified nonlinear regressions, each from its two starts and without bounds.

The data are NIST's Statistical Reference Datasets. The folder of their .dat files is named in the
environment variable NIST_FOLDER, which `--nist` sets.
"""

import os
import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy import arctan, cos, exp, pi, sin

from scoreboard.cases import FitCase
from scoreboard.problems.makers import own_stream

FOLDER_VARIABLE = "NIST_FOLDER"
_HEADER_LINES = 60


def _saturation(b, x):
    return b[0] * (1 - exp(-b[1] * x))


def _chwirut(b, x):
    return exp(-b[0] * x) / (b[1] + b[2] * x)


def _gauss(b, x):
    peaks = sum(b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5))
    return b[0] * exp(-b[1] * x) + peaks


def _lanczos(b, x):
    return sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4))


def _rational(b, x):
    half = len(b) // 2
    return np.polyval(b[half::-1], x) / np.polyval([*b[:half:-1], 1], x)


def _wave(x, period, cosine, sine):
    return cosine * cos(2 * pi * x / period) + sine * sin(2 * pi * x / period)


MODELS = {
    **dict.fromkeys(["Misra1a", "BoxBOD"], _saturation),
    **dict.fromkeys(["Chwirut1", "Chwirut2"], _chwirut),
    **dict.fromkeys(["Gauss1", "Gauss2", "Gauss3"], _gauss),
    **dict.fromkeys(["Lanczos1", "Lanczos2", "Lanczos3"], _lanczos),
    **dict.fromkeys(["Kirby2", "Hahn1", "Thurber"], _rational),
    "DanWood": lambda b, x: b[0] * x ** b[1],
    "Misra1b": lambda b, x: b[0] * (1 - (1 + b[1] * x / 2) ** -2.0),
    "Misra1c": lambda b, x: b[0] * (1 - (1 + 2 * b[1] * x) ** -0.5),
    "Misra1d": lambda b, x: b[0] * b[1] * x / (1 + b[1] * x),
    "Nelson": lambda b, x: b[0] - b[1] * x[0] * exp(-b[2] * x[1]),
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * exp(b[1] / (x + b[2])),
    "MGH17": lambda b, x: b[0] + b[1] * exp(-x * b[3]) + b[2] * exp(-x * b[4]),
    "Roszman1": lambda b, x: b[0] - b[1] * x - arctan(b[2] / (x - b[3])) / pi,
    "ENSO": lambda b, x: b[0] + _wave(x, 12, *b[1:3]) + _wave(x, *b[3:6]) + _wave(x, *b[6:9]),
    "Rat42": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)),
    "Rat43": lambda b, x: b[0] / (1 + exp(b[1] - b[2] * x)) ** (1 / b[3]),
    "Eckerle4": lambda b, x: b[0] / b[1] * exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
}


@dataclass
class CertifiedFit(FitCase):
    """`truth` is the answer's error in units of the tolerance. A solved fit is at the floor."""

    model: object = None
    observed: np.ndarray = None
    certified: np.ndarray = None
    floor = 0.01

    def start_value(self):
        return 1 / self.floor

    def solve(self, seed):
        import sasim

        result = sasim.fit(self.model, self.x0, self.observed, budget=self.budget, seed=seed)
        return result.x, result

    def claims(self, result):
        low, high = result.interval().T
        misses = np.any((self.certified < low) | (self.certified > high))
        is_sure = result.success and not result.fit.misfit
        return super().claims(result) | {"sure elsewhere": bool(is_sure and misses)}


def certified_fit(name, start, is_noisy):
    """With noise, each call has as much as the data, and twice the error is tolerated."""
    text = (Path(os.environ[FOLDER_VARIABLE]) / f"{name}.dat").read_text()
    rows = [row.split() for row in re.findall(r"^\s*b\d+ =(.*)$", text, re.M)]
    *starts, certified, deviations = np.array(rows, float).T
    y, *x = np.loadtxt(text.splitlines()[_HEADER_LINES:]).T
    y, curve = np.log(y) if name == "Nelson" else y, partial(MODELS[name], x=np.squeeze(x))
    least, freedom = np.sum((curve(certified) - y) ** 2), y.size - certified.size
    noise = np.sqrt(least / freedom) if is_noisy else 0.0
    tolerance = (1 if is_noisy else 0.5) * np.maximum(deviations, 1e-6 * np.abs(certified))

    def model(b, seed):
        return curve(b) + noise * own_stream(b, seed).normal(size=y.size)

    def error(b):
        # Some models have several equal optima, such as two terms swapped. Half a standard
        # deviation adds a quarter to χ².
        added = (np.sum((curve(b) - y) ** 2) / least - 1) * freedom
        return np.fmin(np.max(np.abs(b - certified) / tolerance), 2 * np.sqrt(max(added, 0)))

    return CertifiedFit(
        lambda b, seed: model(b, seed) - y,
        error,
        starts[start - 1],
        -np.inf,
        np.inf,
        200,
        0.0,
        "own" if is_noisy else "none",
        model=model,
        observed=y,
        certified=certified,
    )


NIST, NOISY_NIST = (
    {
        f"{name}-{start}": partial(certified_fit, name, start, is_noisy)
        for name in MODELS
        for start in (1, 2)
    }
    for is_noisy in (False, True)
)
