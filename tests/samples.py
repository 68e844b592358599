"""The models under test, each with small simulated data to fit it to."""

import re
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import jaxsurv as js
from jaxsurv.engine.inference.replicates import solve_chunks
from jaxsurv.engine.solvers.solution import Stopping

RIGHT = js.right_censored("time", event="exact")
DELAYED = js.right_censored("time", event="exact", entry="entry")
LEFT = js.left_censored("time", censored="censored")


CASES = Path(__file__).with_name("cases")


def case_table(name):
    """One of the small made-up tables that are easy to misread."""
    return js.read_table(CASES / name)


@dataclass(frozen=True)
class Case:
    name: str
    model: object
    outcome: object

    def data(self, seed=0, rows=90, decimals=1):
        """Rounding makes ties among exact values, and between them and limits or entries."""
        generator = np.random.default_rng(seed)
        x, z = generator.normal(size=rows), generator.integers(2, size=rows).astype(float)
        value = 3 * np.sqrt(generator.exponential(size=rows) / np.exp(0.6 * x - 0.5 * z))
        apart = generator.random(rows) < expit(-0.6 + 0.5 * x)
        step = 10.0**-decimals
        value = (value + step).round(decimals)
        if self.outcome == LEFT:
            value[apart & (not isinstance(self.model, js.Cox))] = 0
            limit = generator.choice([0.5, 1.0, 1.5, 2.0], rows)
            time, exact = np.maximum(value, limit), value >= limit
        else:
            value[apart & isinstance(self.model, js.MixtureCure)] = np.inf
            end = generator.uniform(1, 16, rows).round(decimals)
            time, exact = np.minimum(value, end), value <= end
        entry = (generator.uniform(-1, 1, rows).clip(0) * np.minimum(time - step, 2)).round(decimals)
        columns = {"time": time, "exact": exact, "censored": ~exact, "entry": entry, "x": x, "z": z}
        site, copies = generator.choice(["north", "south"], rows), generator.integers(1, 4, rows)
        return pd.DataFrame(columns).assign(site=site, copies=copies)

    def fit(self, frame, **options):
        return self.model.fit(frame, self.outcome, **options)


COX = Case("cox", js.Cox("x + z", ties="breslow"), RIGHT)
EFRON = Case("efron", js.Cox("x + z", ties="efron"), RIGHT)
DELAYED_COX = Case("delayed-cox", js.Cox("x + z", ties="breslow"), DELAYED)
DELAYED_EFRON = Case("delayed-efron", js.Cox("x + z", ties="efron"), DELAYED)
LEFT_COX = Case("left-cox", js.Cox("x + z", ties="breslow"), LEFT)
ZERO_INFLATED = Case("zero-inflated", js.ZeroInflatedCox("x + z", zero="x", ties="breslow"), LEFT)
MAL = Case("mal", js.ZeroInflatedCox("x + z", zero="x", method="mal"), LEFT)
WEIBULL = Case("weibull", js.ZeroInflatedCox("x + z", zero="x", baseline="weibull"), LEFT)
REVERSED = Case("reversed", js.ZeroInflatedReversedCox("x + z", zero="x", ties="breslow"), LEFT)
CURE = Case("cure", js.MixtureCure("x + z", incidence="x", ties="breslow"), RIGHT)
DELAYED_CURE = Case("delayed-cure", js.MixtureCure("x + z", incidence="x", ties="breslow"), DELAYED)
GROUPED = tuple(
    Case(f"grouped-{each.name}", replace(each.model, ties="grouped"), each.outcome)
    for each in (COX, DELAYED_COX, LEFT_COX, ZERO_INFLATED, REVERSED, CURE, DELAYED_CURE)
)


# For tests of something else, on samples so small that their curves do not end in a plateau.
short_follow_up = pytest.mark.filterwarnings("ignore:Follow-up looks too short")


# For tests that read a curve over its whole range.
outside_the_data = pytest.mark.filterwarnings(
    "ignore:The curve is asked for beyond the data", "ignore:In .* rows the quantile at"
)


def for_each(*cases):
    return pytest.mark.parametrize("case", cases, ids=lambda case: case.name)


STEPPED = COX, EFRON, DELAYED_COX, DELAYED_EFRON, LEFT_COX, ZERO_INFLATED, MAL, REVERSED, CURE, DELAYED_CURE
every_case, every_step_function = for_each(*STEPPED, WEIBULL), for_each(*STEPPED)
every_mixture = for_each(ZERO_INFLATED, MAL, REVERSED, CURE)
every_model_of_zeros = for_each(ZERO_INFLATED, MAL, WEIBULL, REVERSED)


def assert_same_fit(fit, other, tolerance=1e-9):
    assert fit.converged
    assert other.converged
    np.testing.assert_allclose(fit.params, other.params, rtol=tolerance, atol=tolerance)
    np.testing.assert_allclose(fit.cov, other.cov, rtol=100 * tolerance, atol=100 * tolerance)
    assert fit.loglik == pytest.approx(other.loglik, rel=tolerance)


def repeated(frame, counts):
    return frame.loc[frame.index.repeat(counts)].reset_index(drop=True)


def assert_survives_saving(fit, figures=lambda fit: fit.params, **options):
    with tempfile.TemporaryDirectory() as folder:
        fit.save(Path(folder, "fit"))
        loaded = js.load(Path(folder, "fit"), **options)
    np.testing.assert_array_equal(figures(loaded), figures(fit))


def to_first_order(fit):
    """With its plain sandwich."""
    return replace(fit, _fitted=replace(fit._fitted, is_corrected=False))


def assert_influence_is_that_of_refits(model, frame, outcome, unit=None, **options):
    """Along a random change of the weights; and a sandwich is the influences' sum of squares."""
    fit = model.fit(frame, outcome, robust=True, **options)
    units = np.arange(len(frame)) if unit is None else pd.factorize(frame[unit])[0]
    influence, change = (
        fit.influence().groupby(units).sum(),
        np.random.default_rng(0).normal(size=units.max() + 1),
    )
    up, down = (
        model.fit(frame, outcome, sampling_weights=1 + h * change[units], **options).params
        for h in (1e-3, -1e-3)
    )
    np.testing.assert_allclose((change @ influence - (up - down) / 2e-3) / fit.se, 0, atol=1e-4)
    np.testing.assert_allclose(to_first_order(fit).cov, influence.T @ influence, atol=1e-12)
    assert_survives_saving(fit, lambda each: each.influence(), model=model)
    return fit


def assert_curves_have_the_errors_of_refits(
    model, frame, outcome, new, times, margin=None, curve=None, **options
):
    """With two clusters, a sandwich is twice the squared slope in the weight of one."""
    half, which = np.arange(len(frame)) % 2, {} if margin is None else {"margin": margin}
    with pytest.warns(UserWarning, match="only 2 clusters"):
        fit = to_first_order(model.fit(frame, outcome, cluster=half, **options))
    band, baseline = fit.predict_survival_interval(new, times, **which), fit.baseline_interval(times)
    is_reversed = "cumulative_reversed_hazard" in baseline

    def log_hazards(survival, baseline):
        return np.append(np.log(-np.log(1 - survival if is_reversed else survival)), np.log(baseline))

    up, down = (
        log_hazards(
            (curve or type(each).predict_survival)(each, new, times, **which),
            each.baseline_interval(times).iloc[:, -3],
        )
        for each in (
            model.fit(frame, outcome, sampling_weights=1 + h * half, **options) for h in (1e-3, -1e-3)
        )
    )
    widths = np.abs(log_hazards(band.upper, baseline["upper"]) - log_hazards(band.lower, baseline["lower"]))
    np.testing.assert_allclose(
        widths / (2 * 1.959964), 2**0.5 * np.abs(up - down) / 2e-3, rtol=1e-3, atol=1e-6
    )
    assert ((band.lower < band.estimate) & (band.estimate < band.upper)).all(axis=None)


def assert_covers(model, draw, outcome, truth, n=200, bias=0.2, **options):
    """The bounds are three Monte Carlo errors, beyond a point of coverage and ``bias`` standard errors."""
    study = js.simulate.study(model, draw, outcome, truth, n, progress=False, **options)
    results, coverage = study.results, study.summary()["coverage"]
    scores = ((results["estimate"] - np.resize(truth, len(results))) / results["se"]).unstack("seed")
    assert study.n_failed <= n // 10
    assert abs(coverage.mean() - 0.95) < 0.01 + 3 * (0.95 * 0.05 / scores.size) ** 0.5, coverage
    assert coverage.min() > 0.94 - 3 * (0.95 * 0.05 / n) ** 0.5, coverage
    assert scores.mean(axis=1).abs().max() < bias + 3 / n**0.5, scores.mean(axis=1)
    assert abs((scores**2).mean(axis=None) ** 0.5 - 1) < 0.05 + 3 / (2 * scores.size) ** 0.5


def exported_for_cuda(fit, batched=True):
    """The text of the fit's own program, or of that for replicates in batches."""
    refit, copies = fit._fitted.refit(10**6 if batched else 1), fit._fitted.arranged_copies
    with jax.enable_x64(True):
        if batched:
            program = jax.jit(partial(solve_chunks, refit.solve, None))
            arguments = refit.anchored or refit.operands, np.stack([copies] * 2)[None]
        else:
            program, arguments = jax.jit(refit.solve), (refit.operands, copies, Stopping())
        return jax.export.export(program, platforms=["cuda"])(*arguments).mlir_module()


def longest_counted_loop(program):
    """Such a loop's whole condition is that its counter lies below a constant."""
    lengths, constants = [0], {}
    constant = r"(%\w+) = stablehlo.constant dense<(\d+)>"
    condition = r"cond \{\s*\S+ = stablehlo.compare +LT, \S+ (%\w+),.*\s*stablehlo.return"
    for name, value, bound in re.findall(f"{constant}|{condition}", program):
        constants[name] = value
        lengths += [int(constants[bound])] if bound else []
    return max(lengths)


def assert_exports_for_cuda(fit, batched=True):
    program = exported_for_cuda(fit, batched)
    assert not re.search("callback|lapack", program)
    assert longest_counted_loop(program) <= 64


def assert_replicates_are_refits(fit, frame, outcome, n=3, **options):
    replicates = fit.bootstrap(n, progress=False)
    for number in range(n):
        again = fit.model.fit(repeated(frame, replicates.counts(number)), outcome, **options)
        np.testing.assert_allclose(replicates.params.loc[number], again.params, atol=1e-6)
