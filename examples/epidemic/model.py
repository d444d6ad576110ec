"""An outbreak in a town of 20,000, day by day, of which a share of the cases is reported."""

import numpy as np

PEOPLE, WEEKS = 20_000, 14


def outbreak(x, seed):
    contacts, days_ill, first_cases, reported = x
    rng, ill = np.random.default_rng(seed), int(first_cases)
    well, cases = PEOPLE - ill, np.zeros(7 * WEEKS, int)
    for day in range(len(cases)):
        cases[day] = rng.binomial(well, 1 - np.exp(-contacts * ill / PEOPLE))
        recovered = rng.binomial(ill, 1 - np.exp(-1 / days_ill))
        well, ill = well - cases[day], ill + cases[day] - recovered
    weekly = rng.binomial(cases.reshape(WEEKS, 7).sum(axis=1), reported)
    return {"week": np.arange(1, WEEKS + 1), "cases": weekly}
