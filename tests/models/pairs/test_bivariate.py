import pickle
import warnings
from dataclasses import replace
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import jaxsurv as js
from jaxsurv.engine.cellwise import cellwise
from jaxsurv.models.pairs.likelihood import zero_cells

from ...dense import maximise
from ...drawn import blank_axes
from ...engine.test_copulas import OwnClayton
from ...samples import (
    assert_covers,
    assert_curves_have_the_errors_of_refits,
    assert_exports_for_cuda,
    assert_influence_is_that_of_refits,
    assert_same_fit,
    repeated,
    to_first_order,
)
from . import dense_pair

pytestmark = pytest.mark.slow

OUTCOME = js.left_censored("value1", censored="censored1"), js.left_censored("value2", censored="censored2")
SETTING = js.simulate.Setting(-1.2, 0.1, -0.1, shape=3, scale=30, highest_limit=35)


def margin(j, **options):
    return js.ZeroInflatedCox(f"x{j}", zero=f"x{j}", ties="breslow", **options)


STEPS = js.BivariateZeroInflated(margin(1), margin(2))
MIXED = js.BivariateZeroInflated(
    margin(1, method="mal"), margin(2, baseline="weibull"), js.Frank(), psi="x1", theta="x2"
)
JOINT = js.BivariateZeroInflated(*(margin(j, baseline="weibull") for j in (1, 2)), js.Gumbel(), "joint")


@pytest.fixture(scope="module")
def frame():
    """Rounding up makes ties, also between limits and detected values."""
    pairs = js.simulate.bivariate_zero_inflated(130, SETTING, seed=1)
    return pairs.assign(value1=np.ceil(pairs.value1), value2=np.ceil(2 * pairs.value2) / 2)


@pytest.fixture(scope="module")
def fit(frame):
    return STEPS.fit(frame, OUTCOME)


def alone(model, frame):
    return model.first.fit(frame, OUTCOME[0]), model.second.fit(frame, OUTCOME[1])


def test_a_margin_is_plotted_as_its_own_fit(frame, fit):
    for plot in (partial(js.plot.curves, data=frame), js.plot.baseline):
        drawn = plot(fit, margin=2, level=None, ax=blank_axes())
        expected = plot(STEPS.second.fit(frame, OUTCOME[1]), level=None, ax=blank_axes())
        for line, other in zip(drawn.lines, expected.lines, strict=True):
            np.testing.assert_allclose(line.get_xydata(), other.get_xydata(), atol=1e-7)


def test_two_stages_against_the_dense_likelihood(frame, fit):
    fits = alone(STEPS, frame)
    margins = [dense_pair.step_margin(frame, j, each) for j, each in enumerate(fits, 1)]
    assert (margins[0][1] == 0).any()
    with jax.enable_x64(True):
        best = maximise(
            lambda p: dense_pair.loglik(dense_pair.clayton, *margins, *p), np.array([2.0, 1.0]), 2
        )
        terms = np.array(dense_pair.terms(dense_pair.clayton, *margins, *best.params))
    np.testing.assert_allclose(fit.params, [*fits[0].params, *fits[1].params, *best.params], rtol=1e-8)
    assert fit.loglik == pytest.approx(best.loglik, abs=1e-8)
    np.testing.assert_allclose(fit.cov.iloc[:3, :3], fits[0].cov)
    np.testing.assert_allclose(fit.se.iloc[3:6], fits[1].se)
    posterior = np.stack([terms[0] + terms[1], terms[0] + terms[2]], 1) / terms.sum(axis=0)[:, None]
    np.testing.assert_allclose(fit.posterior_zero(), posterior, atol=1e-8)
    assert fit.params.index.unique("part").tolist() == [
        "zero_1",
        "hazard_1",
        "zero_2",
        "hazard_2",
        "dependence",
    ]
    assert fit.params["dependence"].index.tolist() == ["psi", "theta"]


def test_covariates_in_the_dependence_against_the_dense_likelihood(frame):
    fit, (first, second) = MIXED.fit(frame, OUTCOME), alone(MIXED, frame)
    x1, x2 = frame.x1.to_numpy(), frame.x2.to_numpy()
    with jax.enable_x64(True):
        margins = dense_pair.step_margin(frame, 1, first), dense_pair.weibull_margin(frame, 2, *second.params)

        def loglik(p):
            return dense_pair.loglik(dense_pair.frank, *margins, jnp.exp(p[0] + p[1] * x1), p[2] + p[3] * x2)

        best = maximise(loglik, np.array([1.0, 0, 3, 0]), 4).params
    np.testing.assert_allclose([*fit.params["psi"], *fit.params["theta"]], best, rtol=1e-7)
    dependence = fit.predict_dependence(frame[["x1", "x2"]])
    np.testing.assert_allclose(
        dependence[["psi", "theta"]].T, [np.exp(best[0] + best[1] * x1), best[2] + best[3] * x2]
    )
    assert dependence["tau"][0] == pytest.approx(js.Frank(dependence["theta"][0]).tau)
    assert "Part 'theta': a positive coefficient means a larger theta" in fit.summary()
    with pytest.raises(ValueError, match="use predict_dependence"):
        fit.kendall_tau()


def test_the_joint_fit_against_the_dense_likelihood(frame):
    def margins(p):
        return dense_pair.weibull_margin(frame, 1, *p[:5]), dense_pair.weibull_margin(frame, 2, *p[5:10])

    fit = JOINT.fit(frame, OUTCOME)
    with jax.enable_x64(True):
        start = np.array([*SETTING[:5], *SETTING[:5], 3, 1.6])
        best = maximise(lambda p: dense_pair.loglik(dense_pair.gumbel, *margins(p), *p[10:]), start, 12)
        first, second = margins(best.params)
        terms = np.array(dense_pair.terms(dense_pair.gumbel, first, second, *best.params[10:]))
    np.testing.assert_allclose(fit.params, best.params, rtol=1e-8)
    np.testing.assert_allclose(fit.cov, best.cov, rtol=1e-5, atol=1e-9)
    assert fit.loglik == pytest.approx(best.loglik, abs=1e-8)
    np.testing.assert_allclose(
        fit.posterior_zero()["first"], terms[:2].sum(axis=0) / terms.sum(axis=0), atol=1e-8
    )
    zero, cdf = np.array(second[:2])[:, 0]
    assert fit.predict_cdf(frame.head(1), frame.value2[0], margin=2).iloc[0, 0] == pytest.approx(
        zero + (1 - zero) * cdf
    )


@pytest.mark.parametrize("model", [STEPS, MIXED], ids=["steps", "mixed"])
def test_the_dependences_errors_are_those_of_the_rows_influences(frame, model):
    fit = to_first_order(model.fit(frame, OUTCOME))
    moves = assert_influence_is_that_of_refits(model, frame, OUTCOME).influence().to_numpy()
    sandwich, last = moves.T @ moves, slice(-2 if model is STEPS else -4, None)
    np.testing.assert_allclose(fit.cov.iloc[last, last], sandwich[last, last], rtol=1e-4)
    # The margins keep their observed information, so other entries agree only as correlations, roughly.
    np.testing.assert_allclose(fit.cov / np.outer(fit.se, fit.se), np.corrcoef(moves.T), atol=0.2)
    assert np.linalg.eigvalsh(fit.cov).min() > 0


@pytest.mark.parametrize("model", [STEPS, MIXED], ids=["steps", "mixed"])
def test_independence_and_psi_1_give_the_sum_of_the_margins(frame, model):
    fit = replace(model, copula=js.Independence(), psi=1, theta="1").fit(frame, OUTCOME)
    first, second = alone(model, frame)
    assert fit.converged
    assert fit.loglik == pytest.approx(first.loglik + second.loglik, abs=1e-9)
    assert fit.params.tolist() == [*first.params, *second.params]
    assert fit.kendall_tau().tolist() == [0, 0, 0, 0]


def test_a_family_from_its_generator_gives_the_built_in_fit(frame, fit):
    assert_same_fit(replace(STEPS, copula=OwnClayton()).fit(frame, OUTCOME), fit)


def test_what_must_not_change_the_fit(frame, fit):
    assert_same_fit(STEPS.fit(frame.sample(frac=1, random_state=0), OUTCOME), fit)
    assert_same_fit(STEPS.fit(frame.assign(value1=frame.value1 * 1e-12), OUTCOME), fit)
    swapped = js.BivariateZeroInflated(margin(2), margin(1)).fit(frame, OUTCOME[::-1])
    np.testing.assert_allclose(swapped.params["dependence"], fit.params["dependence"])
    np.testing.assert_allclose(swapped.se["dependence"], fit.se["dependence"])
    counts, halves = np.arange(len(frame)) % 3, frame.assign(half=frame.index % 2)
    weighted = STEPS.fit(halves, OUTCOME, weights=counts, strata="half")
    assert_same_fit(weighted, STEPS.fit(repeated(halves, counts), OUTCOME, strata="half"))
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()


@pytest.mark.parametrize(("model", "chunk_size"), [(STEPS, None), (STEPS, 2), (MIXED, None), (JOINT, None)])
def test_a_replicate_refits_every_stage(frame, model, chunk_size):
    replicates = model.fit(frame, OUTCOME).bootstrap(3, chunk_size=chunk_size, progress=False)
    for number in range(3):
        refit = model.fit(repeated(frame, replicates.counts(number)), OUTCOME)
        np.testing.assert_allclose(replicates.params.loc[number], refit.params, rtol=1e-6, atol=1e-7)


def test_predictions(frame, fit):
    new, (first, second), (psi, theta) = frame.head(4), alone(STEPS, frame), fit.params["dependence"]
    cells = fit.predict_zero(new)
    np.testing.assert_allclose(cells.sum(axis=1), 1)
    np.testing.assert_allclose(cells.both + cells.first_only, first.predict_zero(new))
    np.testing.assert_allclose(cells.both + cells.second_only, second.predict_zero(new))
    np.testing.assert_allclose(cells.both * cells.neither / cells.first_only / cells.second_only, psi)

    one, other = first.predict_cdf(new, 30)[30], second.predict_cdf(new, 40)[40]
    u, v = (1 - (1 - cdf) / (1 - each.predict_zero(new)) for cdf, each in ((one, first), (other, second)))
    joint = (
        cells.both
        + cells.second_only * u
        + cells.first_only * v
        + cells.neither * dense_pair.clayton(u, v, theta)
    )
    np.testing.assert_allclose(fit.predict_cdf(new, [(30, 40), (0, 0)]).T, [joint, cells.both])
    np.testing.assert_allclose(fit.predict_survival(new, (30, 40))[30, 40], 1 - one - other + joint)
    np.testing.assert_allclose(fit.predict_cdf(new, 30, margin=1)[30], one)
    np.testing.assert_allclose(fit.predict_quantile(new, margin=2), second.predict_quantile(new))
    listed = fit.baseline.query("margin == 2").drop(columns="margin").reset_index(drop=True)
    pd.testing.assert_frame_equal(listed, second.baseline)
    with pytest.raises(js.DataError, match="must be pairs"):
        fit.predict_cdf(new, [1, 2, 3])


def test_the_zeros_table_keeps_its_digits():
    odds, log_psis = [-60.0, -3, 0, 0.5, 25], [-30.0, -1, -1e-12, 0, 2, 30]
    first, second, log_psi = (each.ravel() for each in np.meshgrid(odds, odds, log_psis))
    both, first_only, second_only, neither = cellwise(zero_cells, first, second, log_psi)
    np.testing.assert_allclose(np.log(both * neither) - np.log(first_only * second_only), log_psi, atol=1e-12)
    np.testing.assert_allclose(both + first_only, expit(first), rtol=1e-12)
    np.testing.assert_allclose(first_only + neither, expit(-second), rtol=1e-12)


def test_kendalls_tau_is_reported(fit):
    theta, error = fit.params["dependence"]["theta"], fit.se["dependence"]["theta"]
    ends = fit.conf_int(0.9).loc["dependence", "theta"].to_numpy()
    expected = [theta / (theta + 2), 2 * error / (theta + 2) ** 2, *(ends / (ends + 2))]
    np.testing.assert_allclose(fit.kendall_tau(0.9), expected)
    assert f"Kendall's tau between the non-zero values: {expected[0]:.3f}" in fit.summary()


def test_copulas_are_compared_by_likelihood(frame, fit):
    table = STEPS.compare_copulas(frame, OUTCOME, [js.Independence(), js.Gumbel(), js.Clayton()])
    assert table.index.tolist() == ["Clayton", "Gumbel", "Independence"]
    assert table.loc["Clayton"].tolist() == [
        fit.loglik,
        16 - 2 * fit.loglik,
        fit.kendall_tau()["estimate"],
        True,
    ]


def test_negative_dependence_is_estimated_or_named_as_a_boundary():
    frame = js.simulate.bivariate_zero_inflated(140, SETTING, copula=js.Clayton(-0.3), seed=1)
    assert STEPS.fit(frame, OUTCOME).params["dependence"]["theta"] == pytest.approx(-0.3, abs=0.12)
    with pytest.warns(js.ConvergenceWarning, match=r"for dependence\[theta\], .* end of Gumbel's range"):
        fit = replace(STEPS, copula=js.Gumbel()).fit(frame, OUTCOME)
    assert fit.params.isna().tolist() == fit.se.isna().tolist() == [False] * 7 + [True]
    assert fit.kendall_tau().isna().tolist() == [True, True, False, False]


def warnings_of(frame):
    with warnings.catch_warnings(record=True, action="always", category=js.ConvergenceWarning) as caught:
        fit = STEPS.fit(frame, OUTCOME)
    return fit, " ".join(str(each.message) for each in caught)


def test_perfect_dependence_is_named(frame):
    fit, said = warnings_of(frame.assign(value2=frame.value1, censored2=frame.censored1, x2=frame.x1))
    assert "dependence[theta]" in said
    assert fit.params["dependence"].isna().all()


def test_no_doubly_censored_row(frame):
    fit, said = warnings_of(frame[~(frame.censored1 & frame.censored2)])
    assert "No row is censored in both outcomes, which drives psi" in said
    assert "No finite estimate was found for dependence[psi]," in said
    assert fit.se["dependence"].isna().tolist() == [True, False]


def test_an_outcome_with_no_censored_row(frame):
    fit, said = warnings_of(frame[~frame.censored2])
    assert "psi cannot be estimated" in said
    assert "No row of 'value2' is censored" in said
    assert fit.converged
    assert fit.params["dependence"].index.tolist() == ["theta"]
    assert fit.predict_zero(frame)["second_only"].max() < 1e-40


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda frame: STEPS.fit(frame, OUTCOME[0]), "needs a pair of outcomes"),
        (lambda frame: STEPS.fit(frame, (OUTCOME[0], OUTCOME[0])), "'value1' is both outcomes"),
        (
            lambda frame: STEPS.fit(frame, (OUTCOME[0], js.right_censored("x1", "censored1"))),
            "not right_censored",
        ),
        (
            lambda frame: STEPS.fit(frame.assign(value2=-frame.value2), OUTCOME),
            "'value2' has negative .* rows 0",
        ),
        (
            lambda frame: STEPS.fit(frame.assign(censored2=frame.censored2 + 1), OUTCOME),
            "'censored2' .*1/2 coding",
        ),
        (
            lambda frame: STEPS.fit(frame.assign(censored2=True), OUTCOME),
            "no exact value at all: by 'value2'",
        ),
        (lambda frame: STEPS.fit(frame.assign(x2=1), OUTCOME), "'x2' of the zero_2 part is constant"),
        (
            lambda frame: replace(STEPS, psi="k").fit(frame.assign(k=1), OUTCOME),
            "'k' of the psi part is constant",
        ),
        (lambda frame: STEPS.fit(frame, OUTCOME, solver="em"), "cannot honour solver='em'"),
        (lambda frame: replace(MIXED, method="joint"), "not method='mal'"),
        (
            lambda frame: replace(STEPS, second=replace(STEPS.second, ties="grouped"), method="joint"),
            "one rule for ties",
        ),
        (lambda frame: replace(STEPS, copula=js.Clayton), "with its brackets"),
        (lambda frame: replace(STEPS, second=js.Cox("x2")), "second must be a ZeroInflatedCox"),
        (lambda frame: replace(STEPS, psi=0), "psi must be a formula or a positive number"),
        (lambda frame: replace(STEPS, copula=js.Frank(2), theta="x1"), "nothing to model"),
    ],
)
def test_refusals(frame, attempt, message):
    with pytest.raises((ValueError, TypeError), match=message):
        attempt(frame)


@pytest.mark.parametrize("model", [STEPS, JOINT], ids=["two-stage", "joint"])
def test_influence_and_the_errors_of_curves_are_those_of_refits(frame, model):
    assert_influence_is_that_of_refits(model, frame, OUTCOME)
    assert_curves_have_the_errors_of_refits(model, frame, OUTCOME, frame[:3], [20, 30], margin=2)


def test_the_intervals_of_the_zeros_cells_follow_from_the_coefficients(frame, fit):
    def log_odds(values):
        first, second = values[[0, 3]] + values[[1, 4]] * frame.loc[0, ["x1", "x2"]].to_numpy(float)
        return logit([*cellwise(zero_cells, first, second, np.log(values[6])), expit(second)])

    at = fit.params.to_numpy()
    slopes = np.array([log_odds(at + h) - log_odds(at - h) for h in 1e-6 * np.eye(8)]).T / 2e-6
    expected = expit(log_odds(at) + 1.959964 * np.sqrt(np.diag(slopes @ fit.cov.to_numpy() @ slopes.T)))
    cells = [*fit.predict_zero(frame).columns, "second"]
    np.testing.assert_allclose(
        [fit.predict_zero_interval(frame, cell=each)["upper"][0] for each in cells], expected, rtol=1e-6
    )


def test_what_needs_a_likelihood_needs_the_joint_fit(frame, fit):
    with pytest.raises(ValueError, match="maximises no likelihood"):
        fit.aic()
    joint = JOINT.fit(frame, OUTCOME)
    assert joint.aic() == pytest.approx(24 - 2 * joint.loglik)
    assert fit.residuals()["hazard_2"].equals(alone(STEPS, frame)[1].residuals()["hazard"].rename("hazard_2"))


def test_the_intervals_cover():
    """Breslow's rule pulls theta down, as the manual says."""
    draw = partial(js.simulate.bivariate_zero_inflated, 140, SETTING._replace(zero_intercept=-0.5), psi=1.5)
    margins = -0.5, 0.1, -0.1
    assert_covers(STEPS, draw, OUTCOME, (*margins, *margins, 1.5, 2), bias=0.3)


def test_the_programs_export_for_cuda(fit):
    assert_exports_for_cuda(fit)
