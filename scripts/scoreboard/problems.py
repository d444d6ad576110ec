"""The sets of problems on which sasim and its peers are compared.

`held-out` and `dear-held-out` are not for tuning: tune on the others.
"""

import dear
import models
import numpy as np
from cases import analytic, sampled, simopt
from functions import (
    ackley,
    beale,
    corner,
    decay_fit,
    ellipsoid,
    exponential,
    few_matter,
    griewank,
    holding_cost,
    kinked,
    log_cosh,
    log_fit,
    pinball,
    powell,
    rippled,
    rosenbrock,
    skewed_quartic,
    sphere,
    staircase,
    trid,
    units,
    well,
    wood,
    zakharov,
)

ones, zeros, full = np.ones, np.zeros, np.full
SUITES = {
    "dear": dear.CASES,
    "dear-wide": dear.WIDE,
    "dear-held-out": dear.HELD_OUT,
    "scoreboard": {
        "CNTNEWS-1": lambda: simopt("CNTNEWS-1", posts=4000),
        "MM1-1": lambda: simopt("MM1-1", posts=100),
        "PARAMESTI-1": lambda: simopt("PARAMESTI-1", posts=4000),
        "SSCONT-1": lambda: simopt("SSCONT-1"),
        "DYNAMNEWS-1": lambda: simopt("DYNAMNEWS-1"),
        "SAN-1": lambda: simopt("SAN-1", posts=1000),
        "quartic-10": lambda: analytic(skewed_quartic, ones(10), 0.1, 2000),
        "quartic-200": lambda: analytic(skewed_quartic, ones(200), 0.1, 10000),
        "rosenbrock-10": lambda: analytic(rosenbrock, np.tile([-1.2, 1], 5), 1.0, 10000),
        "ellipsoid-20": lambda: analytic(ellipsoid(20, 100, 0), ones(20), 1.0, 5000),
        "units-8": lambda: analytic(units, np.geomspace(1e-3, 1e4, 8), 1e5, 2000),
    },
    "wide": {
        "FIXEDSAN-1": lambda: simopt("FIXEDSAN-1", posts=1000, budget=2000),
        "IRONORECONT-1": lambda: simopt("IRONORECONT-1"),
        "EXAMPLE-1": lambda: simopt("EXAMPLE-1", posts=10, budget=200),
        "SSCONT-far": lambda: simopt("SSCONT-1", start=(100, 50), budget=400),
        "sphere-5-short": lambda: analytic(sphere(2.0), ones(5), 0.3, 100),
        "sphere-20-short": lambda: analytic(sphere(0.0), np.linspace(1, 3, 20), 0.5, 300),
        "far-4": lambda: analytic(sphere(100.0), ones(4), 10.0, 500),
        "zero-start-6": lambda: analytic(sphere(np.geomspace(0.5, 50, 6)), zeros(6), 1.0, 1000),
        "exponential-5": lambda: analytic(exponential, full(5, 2.0), 0.3, 2000),
        "holding-6": lambda: analytic(holding_cost, full(6, 8.0), 0.2, 2000, lower=0.01),
        "well-3": lambda: analytic(well, full(3, 0.6), 0.05, 1000),
        "staircase-5": lambda: analytic(staircase, full(5, 8.0), 1.0, 1000, "shared"),
        "rippled-6": lambda: analytic(rippled, full(6, 4.0), 0.1, 1500, "shared"),
        "kinked-8": lambda: analytic(kinked(8, 1), full(8, 2.0), 0.1, 2000),
        "corner-8": lambda: analytic(corner(8), full(8, 0.5), 0.05, 2000, lower=0, upper=1),
        "relative-10": lambda: analytic(
            ellipsoid(10, 100, 2), full(10, 5.0), 0.2, 2000, "relative"
        ),
        "heavy-8": lambda: analytic(ellipsoid(8, 10, 3), ones(8), 1.0, 2000, "heavy"),
        "tilt-10": lambda: analytic(ellipsoid(10, 30, 4), ones(10), 1.0, 2000, "tilt"),
        "exact-valley-4": lambda: analytic(rosenbrock, np.tile([-1.2, 1], 2), 0.0, 1500),
        "exact-steep-10": lambda: analytic(ellipsoid(10, 1e4, 5), ones(10), 0.0, 1500),
        "axes-60": lambda: analytic(ellipsoid(60, 1e3, 0, rotate=False), ones(60), 1.0, 6000),
        "drowned-4": lambda: analytic(sphere(2.0), ones(4), 10.0, 2000),
        "powell-8": lambda: analytic(powell, np.tile([3.0, -1, 0, 1], 2), 1.0, 3000),
        "AMBULANCE-1": lambda: simopt("AMBULANCE-1", posts=100, budget=500),
        "SAN-short": lambda: simopt("SAN-1", posts=1000, start=(3.0,) * 13, budget=600),
        "pinball-4": lambda: analytic(pinball, full(4, 20.0), 0.5, 800, lower=0),
        "log-fit-5": lambda: analytic(log_fit, ones(5), 0.1, 1500, lower=1e-4),
        "corner-50": lambda: analytic(corner(50), full(50, 0.5), 0.1, 6000, lower=0, upper=1),
        "ellipsoid-100": lambda: analytic(ellipsoid(100, 30, 7), ones(100), 0.05, 8000, "relative"),
        "log-cosh-12": lambda: analytic(log_cosh(12, 6), full(12, 3.0), 0.5, 3000),
        "exact-ellipsoid-50": lambda: analytic(ellipsoid(50, 100, 9), ones(50), 0.0, 5000),
        "sphere-500": lambda: analytic(sphere(2.0), ones(500), 1.0, 3000),
        "near-bound-2": lambda: analytic(sphere(0.5), [3, 4], 1.0, 2000, lower=0, upper=5),
        "valley-2-short": lambda: analytic(rosenbrock, [-1.2, 1], 0.1, 300),
        "valley-6-zero": lambda: analytic(rosenbrock, zeros(6), 1.0, 2000, "shared"),
        "appointments-10": lambda: sampled(models.appointments, full(10, 30), 1000, 0),
        "newsvendors-6": lambda: sampled(models.newsvendors, full(6, 50), 1500, 0, posts=3000),
        "logistic-15": lambda: sampled(models.logistic, zeros(15), 3000),
        "logistic-50": lambda: sampled(models.logistic, zeros(50), 4000),
        "pricing-5": lambda: sampled(models.pricing, full(5, 3), 1000, 0, 30),
        "staffing-8": lambda: sampled(
            models.staffing, full(8, 30), 1500, 0, 80, 2000, integer=tuple(range(8))
        ),
    },
    "held-out": {
        "MM1-slow": lambda: simopt("MM1-1", posts=60, start=(9.0,), budget=150),
        "DYNAMNEWS-high": lambda: simopt("DYNAMNEWS-1", start=(5,) * 10, budget=1500),
        "CNTNEWS-high": lambda: simopt("CNTNEWS-1", posts=4000, start=(1.0,), budget=300),
        "decay-fit-4": lambda: analytic(decay_fit, [1.0, 1.0, 1.0, 0.2], 0.01, 1500, lower=0.01),
        "steepest-6": lambda: analytic(
            lambda x: np.abs(x - 1).max(), np.linspace(2, 4, 6), 0.05, 1200
        ),
        "trid-10": lambda: analytic(trid, zeros(10), 2.0, 3000, lower=-100, upper=100, best=-210),
        "DUALSOURCING-1": lambda: simopt("DUALSOURCING-1", posts=50, budget=400, integer=(0, 1)),
        "PARAMESTI-far": lambda: simopt("PARAMESTI-1", posts=4000, start=(8.0, 9.0), budget=300),
        "beale-2": lambda: analytic(beale, ones(2), 0.1, 600, lower=-4.5, upper=4.5),
        "zakharov-6": lambda: analytic(zakharov, ones(6), 0.5, 2000),
        "ackley-8": lambda: analytic(ackley, full(8, 6.0), 0.2, 3000, lower=-15, upper=30),
        "few-matter-30": lambda: analytic(few_matter, ones(30), 0.3, 2000),
        "ellipsoid-3-short": lambda: analytic(ellipsoid(3, 30, 8), full(3, 5.0), 1.0, 120),
        "IRONORE-1": lambda: simopt("IRONORE-1", integer=(1,)),
        "wood-4": lambda: analytic(wood, [-3, -1, -3, -1], 1.0, 2000),
        "griewank-10": lambda: analytic(griewank, full(10, 200), 0.5, 2000, lower=-600, upper=600),
        "controller-3": lambda: sampled(models.controller, [1, 0.1, 0.5], 400, 0, 50),
        "replacement-4": lambda: sampled(models.replacement, full(4, 20), 1000, 1, 200),
    },
}
CASES = {name: make for suite in SUITES.values() for name, make in suite.items()}
