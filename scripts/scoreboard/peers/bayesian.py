"""Optuna's samplers and BoTorch. They answer by a model, and not by their luckiest call."""

import numpy as np

from scoreboard.peers.plain import in_unit_box, on_fresh_seeds


def winsorized(values):
    """Tukey's fence, so that a few huge values do not swamp a model."""
    low, high = np.quantile(values, [0.25, 0.75])
    return np.minimum(values, high + 1.5 * (high - low))


def gaussian_process(units, values):
    import torch
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.set_num_threads(1)
    targets = torch.tensor(np.array(values, float))[:, None]
    model = SingleTaskGP(torch.tensor(np.array(units, float)), targets)
    fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
    return model


def smoothed(units, values):
    """The posterior mean and standard deviation at the points called."""
    model = gaussian_process(units, values)
    posterior = model.posterior(model.train_inputs[0])
    return posterior.mean.detach().numpy()[:, 0], posterior.variance.detach().numpy()[:, 0] ** 0.5


def best_called(case, units, values):
    """Ax's way to answer: the index of the called point with the best posterior mean."""
    return np.argmin(values if case.noise == "none" else smoothed(units, values)[0])


def study_of(case, sampler, objective):
    """The points of an Optuna study that begins at the start, and what a model should see of them.

    `objective` gets a point and its trial.
    """
    import optuna

    choices, (point, start) = getattr(case, "choices", ()), in_unit_box(case)
    points, features = [], []

    def evaluate(trial):
        chosen = [trial.suggest_categorical(f"x{i}", range(n)) for i, n in enumerate(choices)]
        numbers = [trial.suggest_float(f"x{i}", 0, 1) for i in range(len(choices), case.dim)]
        x = point(np.array([*chosen, *numbers]))
        x[: len(chosen)] = chosen
        points.append(x)
        indicators = [np.eye(n)[value] for value, n in zip(chosen, choices, strict=True)]
        features.append(np.concatenate([*indicators, numbers]))
        return objective(x, trial)

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=sampler)
    study.enqueue_trial({f"x{i}": 0 if i < len(choices) else u for i, u in enumerate(start)})
    study.optimize(evaluate, n_trials=case.budget)
    return points, features, np.array([trial.value for trial in study.trials])


def _optuna(case, seed, sampler):
    simulate = on_fresh_seeds(case, seed)
    return study_of(case, sampler, lambda x, trial: simulate(x))


def tpe(case, seed, by_model=True):
    """TPE has no model of the mean, so a Gaussian process is fitted to its trials."""
    from optuna.samplers import TPESampler

    points, features, values = _optuna(case, seed, TPESampler(seed=seed))
    return points[best_called(case, features, winsorized(values)) if by_model else values.argmin()]


def optuna_gp(case, seed):
    import torch
    from optuna.samplers import GPSampler

    torch.set_num_threads(1)
    sampler = GPSampler(seed=seed, deterministic_objective=case.noise == "none")
    points, features, values = _optuna(case, seed, sampler)
    return points[best_called(case, features, values)]


def botorch(case, seed, transform=np.array):
    """The start and five Sobol points, then log noisy expected improvement, one call at a time."""
    import torch
    from botorch.acquisition.logei import qLogNoisyExpectedImprovement
    from botorch.optim import optimize_acqf
    from botorch.sampling import SobolQMCNormalSampler

    torch.manual_seed(seed)
    simulate, (point, start) = on_fresh_seeds(case, seed), in_unit_box(case)
    units = [start, *torch.quasirandom.SobolEngine(case.dim, True, seed).draw(5).double().numpy()]
    values = [simulate(point(unit)) for unit in units]
    bounds = torch.tensor([[0.0], [1.0]]).double().expand(2, case.dim)
    while len(values) < case.budget:
        model = gaussian_process(units, -transform(values))
        sampler = SobolQMCNormalSampler(torch.Size([128]))
        score = qLogNoisyExpectedImprovement(model, model.train_inputs[0], sampler=sampler)
        best, _ = optimize_acqf(score, bounds, q=1, num_restarts=5, raw_samples=256)
        units.append(best[0].numpy())
        values.append(simulate(point(units[-1])))
    return point(units[best_called(case, units, transform(values))])
