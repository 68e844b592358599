"""The estimators under double truncation, restated with tables of rows by times."""

import numpy as np
from scipy.optimize import minimize


def npmle(time, lower, upper):
    """Efron and Petrosian's iteration: each row's mass in the lifetime law, and its chance of being seen."""
    inside = (lower[:, None] <= time) & (time <= upper[:, None])
    mass = np.full(len(time), 1 / len(time))
    for _ in range(100_000):
        windows = 1 / (inside @ mass)
        selection = windows @ inside / windows.sum()
        before, mass = mass, 1 / selection / (1 / selection).sum()
        if np.abs(mass / before - 1).max() < 1e-13:
            return mass, selection
    raise AssertionError("The iteration did not settle.")


def _grid(time, selection, stratum):
    """For each stratum: its rows, which of its times each has, and the chance of being seen at those."""
    for each in np.unique(stratum):
        rows = np.flatnonzero(stratum == each)
        times, first = np.unique(time[rows], return_index=True)
        yield rows, time[rows, None] == times, selection[rows][first]


def _masses(risk, jumps, transform=np.positive):
    """Each row's chance of each time, and what is left after the last."""
    hazard = transform(np.outer(risk, np.append(0, np.cumsum(jumps))))
    return np.exp(-hazard[:, :-1]) * -np.expm1(-np.diff(hazard)), np.exp(-hazard[:, -1])


def likelihood(time, design, selection, stratum, transform=np.positive):
    """The coefficients and the log-likelihood. Its slopes are taken with complex steps."""
    grids, terms = list(_grid(time, selection, stratum)), design.shape[1]
    design = design - design.mean(axis=0)

    def loglik(free):
        total, first = 0, terms
        for rows, own, chance in grids:
            jumps, first = np.exp(free[first : first + len(chance) - 1]), first + len(chance) - 1
            masses = np.column_stack(_masses(np.exp(design[rows] @ free[:terms]), jumps, transform))
            total = total + np.log(masses[own] / (masses @ chance)).sum()
        return total

    def slopes(free):
        return np.array([loglik(free + 1e-30j * unit).imag / 1e-30 for unit in np.eye(len(free))])

    rates = [own.sum(0) / own.sum(0)[::-1].cumsum()[::-1] for _, own, _ in grids]
    start = np.concatenate([np.zeros(terms), *(np.log(each[:-1]) for each in rates)])
    best = minimize(lambda free: -loglik(free), start, jac=lambda free: -slopes(free), tol=1e-9)
    return best.x[:terms], -best.fun


def em(time, design, selection, stratum):
    """The thesis's iteration, with one Newton step for the coefficients in each M-step."""
    grids, beta = list(_grid(time, selection, stratum)), np.zeros(design.shape[1])
    design = design - design.mean(axis=0)
    expected = [own.astype(float) for _, own, _ in grids]
    for _ in range(100_000):
        score, information = 0, 0
        onwards = [weights[:, ::-1].cumsum(axis=1)[:, ::-1] for weights in expected]
        for (rows, _, _), weights, at_risk in zip(grids, expected, onwards, strict=True):
            x, events = design[rows], weights.sum(axis=0)
            share = at_risk * np.exp(x @ beta)[:, None]
            share /= share.sum(axis=0)
            mean = share.T @ x
            score = score + weights.sum(axis=1) @ x - events @ mean
            information = information + (x.T * (share @ events)) @ x - (mean.T * events) @ mean
        step = np.linalg.solve(information, score)
        beta, before, expected = beta + step, expected, []
        for (rows, own, chance), weights, at_risk in zip(grids, before, onwards, strict=True):
            risk = np.exp(design[rows] @ beta)
            jumps = weights.sum(axis=0) / (risk @ at_risk)
            density = np.outer(risk, jumps) * np.exp(-np.outer(risk, np.cumsum(jumps)))
            expected.append(own + density * (1 - chance) / (_masses(risk, jumps)[0] @ chance)[:, None])
        if max(np.abs(new - old).max() for new, old in zip(expected, before, strict=True)) < 1e-11:
            return beta
    raise AssertionError("The iteration did not settle.")


def kendall(time, bound, lower, upper):
    """For each pair of rows: whether they are comparable, and then whether time and bound agree in order."""
    comparable = (np.maximum.outer(lower, lower) <= np.minimum.outer(time, time)) & (
        np.maximum.outer(time, time) <= np.minimum.outer(upper, upper)
    )
    np.fill_diagonal(comparable, False)
    order = 1.0 * np.greater.outer(bound, bound) - np.less.outer(bound, bound)
    return comparable, comparable * order * np.sign(np.subtract.outer(time, time))
