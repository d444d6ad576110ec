"""Compares a measured quantity with its prediction."""

import dataclasses
import math

import numpy as np


@dataclasses.dataclass
class Row:
    what: str
    predicted: float | str
    measured: float
    error: float
    holds: bool


def near(what, predicted, measured, error, slack=0.0, no_effect=math.inf):
    """Within three standard errors, and `slack` for a limit that a finite run has not reached.

    A study too rough to tell the prediction from `no_effect` does not agree.
    """
    holds = abs(measured - predicted) <= 3 * error + slack < abs(measured - no_effect)
    return Row(what, predicted, measured, error, holds)


def near_in_ratio(what, predicted, measured, relative_error, slack=0.0, no_effect=math.inf):
    """`near` on a log scale, for a positive quantity."""
    row = near(what, *np.log([predicted, measured]), relative_error, slack, math.log(no_effect))
    return Row(what, predicted, measured, measured * relative_error, row.holds)


def at_most(what, bound, values):
    mean, error = mean_of(values)
    return Row(what, f"≤ {bound:g}", mean, error, mean <= bound)


def at_least(what, bound, values):
    mean, error = mean_of(values)
    return Row(what, f"≥ {bound:g}", mean, error, mean >= bound)


def mean_of(values):
    return np.mean(values), np.std(values, ddof=1) / math.sqrt(np.size(values))


def variance_of(values):
    return mean_of((np.ravel(values) - np.mean(values)) ** 2)
