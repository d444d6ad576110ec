"""Small stochastic models: the cost of settings `x` on the random numbers of `rng`."""

import numpy as np


def appointments(gaps, rng):
    """Waiting patients and an idle doctor, over five days."""
    service = rng.lognormal(2.5, 0.6, (5, gaps.size + 1))
    wait, cost = np.zeros(5), 0.0
    for patient, gap in enumerate(gaps):
        late = wait + service[:, patient] - gap
        wait = np.maximum(late, 0)
        cost += wait.mean() + 2 * np.maximum(-late, 0).mean()
    return cost


def newsvendors(orders, rng):
    demand = rng.gamma(4, np.geomspace(2, 200, orders.size))
    return np.sum(orders + 4 * np.maximum(demand - orders, 0))


def logistic(weights, rng):
    """The loss of a classifier on a batch of 16."""
    inputs = rng.normal(size=(16, weights.size)) * np.geomspace(0.3, 3, weights.size)
    labels = np.where(rng.logistic(size=16) < inputs @ np.cos(np.arange(weights.size)), 1, -1)
    return np.mean(np.logaddexp(0, -labels * (inputs @ weights)))


def pricing(prices, rng):
    """60 customers each buy the product that they like best, or none."""
    count = prices.size
    appeal = np.linspace(2, 6, count) - prices / np.linspace(1, 3, count)
    utility = appeal + rng.gumbel(size=(60, count))
    buys = utility.max(axis=1) > rng.gumbel(size=60)
    return -np.mean((prices[utility.argmax(axis=1)] - 1) * buys)


def staffing(staff, rng):
    """Work that a shift leaves is carried into the next."""
    backlog = cost = 0
    for servers, work in zip(staff, rng.poisson(np.linspace(5, 40, staff.size)), strict=True):
        backlog = max(backlog + work - servers, 0)
        cost += servers + 2 * backlog
    return cost


def controller(gains, rng):
    """A PID controller with a limited force moves a mass against gusts."""
    position = speed = integral = cost = 0.0
    for gust in rng.normal(size=80).tolist():
        error = 1 - position
        integral += 0.1 * error
        force = min(max(gains[0] * error + gains[1] * integral - gains[2] * speed, -5), 5)
        speed += 0.1 * (force - 0.5 * speed - 1 + gust)
        position += 0.1 * speed
        cost += error**2 + 0.01 * force**2
    return cost


def replacement(ages, rng):
    """Parts are replaced at these ages, or at eight times the price when they fail."""
    scales = np.geomspace(10, 100, ages.size)
    lives = rng.weibull(3, (30, ages.size)) * scales
    prices = np.where(lives < ages, 8, 1).sum(axis=0)
    return np.sum(scales * prices / np.minimum(lives, ages).sum(axis=0))


def weekly_cases(x, rng):
    """An epidemic in a town of 20,000: contact rate, days ill, first cases and share reported."""
    ill = round(x[2])
    well, cases = 20000 - ill, np.zeros(84)
    for day in range(84):
        cases[day] = new = rng.binomial(well, 1 - np.exp(-x[0] * ill / 20000))
        well, ill = well - new, ill + new - rng.binomial(ill, 1 - np.exp(-1 / x[1]))
    return rng.binomial(cases.reshape(12, 7).sum(1).astype(int), x[3])
