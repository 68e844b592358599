"""`DependentCensoringCure`."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import block_diag

import jaxsurv as js
from jaxsurv.models.dependent_cure import incidence

from ...dense import assert_agrees
from ...dense_cure import (
    COMPETING,
    RIGHT,
    box_cox,
    clayton,
    dense_cure_fit,
    frank,
    gumbel,
    identity,
    logarithmic,
    subjects,
)
from ...drawn import blank_axes
from ...samples import (
    CURE,
    assert_covers,
    assert_curves_have_the_errors_of_refits,
    assert_exports_for_cuda,
    assert_influence_is_that_of_refits,
    outside_the_data,
    repeated,
    short_follow_up,
)

pytestmark = pytest.mark.slow

ODDS_AND_HAZARDS = [(logarithmic, 1.0), (identity, None)]


def dependent(copula, **options):
    return js.DependentCensoringCure(
        "x + z", **{"incidence": "z", "transform": "po"} | options, competing="x", copula=copula
    )


@pytest.mark.parametrize("theta", [2.0, -0.3])
def test_clayton_against_the_dense_likelihood(theta):
    frame, options = subjects(1), {"weights": "copies", "strata": "site"}
    fit = dependent(js.Clayton(theta)).fit(frame, COMPETING, **options)
    assert_agrees(fit, dense_cure_fit(frame, ODDS_AND_HAZARDS, clayton(theta), **options))


def test_gumbel_against_the_dense_likelihood():
    frame = subjects(2)
    fit = dependent(js.Gumbel(2.0), transform="ph", competing_transform=js.BoxCox(0.5)).fit(frame, COMPETING)
    assert_agrees(fit, dense_cure_fit(frame, [(identity, None), (box_cox, 0.5)], gumbel(2.0)))


def test_frank_without_cure_against_the_dense_likelihood():
    frame = subjects(3)
    fit = dependent(js.Frank(-3.0), incidence=None, transform="ph").fit(frame, COMPETING)
    assert_agrees(fit, dense_cure_fit(frame, [(identity, None)] * 2, frank(-3.0), cure=False))


@outside_the_data
def test_under_independence_it_is_a_cure_fit_and_a_cox_fit():
    frame, times = subjects(), [0.5, 1, 2, 4, 30]
    fit = dependent(js.Independence()).fit(frame, COMPETING)
    cure = js.MixtureCure("x + z", incidence="z", transform="po", ties="breslow").fit(frame, RIGHT)
    cox = js.Cox("x", ties="breslow").fit(frame, js.right_censored("time", event="competing"))
    np.testing.assert_allclose(fit.params, [*cure.params, *cox.params], atol=1e-9)
    np.testing.assert_allclose(fit.cov, block_diag(cure.cov, cox.cov), atol=1e-7)
    assert fit.loglik == pytest.approx(cure.loglik + cox.loglik)
    np.testing.assert_allclose(fit.baseline.drop(columns="part"), pd.concat([cure.baseline, cox.baseline]))
    assert fit.baseline.part.unique().tolist() == ["latency", "competing"]
    np.testing.assert_allclose(fit.posterior_cure(), cure.posterior_cure(), atol=1e-9)
    np.testing.assert_allclose(fit.predict_survival(frame, times), cure.predict_survival(frame, times))
    np.testing.assert_allclose(fit.predict_quantile(frame, 0.3), cure.predict_quantile(frame, 0.3))

    # An event's chance, times that of no competing event just before or just after, on average.
    grid = np.arange(0.05, 30, 0.05).round(2)
    falls = -np.diff(cure.predict_survival(frame, [0, *grid]), axis=1)
    spared = cox.predict_survival(frame, [0, *grid]).to_numpy()
    event = np.cumsum(falls * (spared[:, :-1] + spared[:, 1:]) / 2, axis=1)
    np.testing.assert_allclose(fit.predict_cumulative_incidence(frame, grid), event, atol=1e-9)
    either = 1 - cure.predict_survival(frame, grid) * spared[:, 1:]
    found = fit.predict_cumulative_incidence(frame, grid, cause="competing")
    np.testing.assert_allclose(found, either - event, atol=1e-9)
    ax = js.plot.curves(fit, data=frame, cause="competing", times=grid, ax=blank_axes())
    # At time 0 the one is 0, and the other is rounding.
    np.testing.assert_allclose(ax.lines[0].get_ydata(), found.mean(), atol=1e-15)
    with pytest.raises(ValueError, match="no strength to vary"):
        fit.sensitivity()


def test_the_sweep_is_the_separate_fits():
    frame = subjects()
    table = dependent(js.Clayton(tau=0.3)).fit(frame, COMPETING).sensitivity([-0.2, 0, 0.7], level=0.9)
    assert table.index.names == ["tau", "part", "term"]
    for tau in (-0.2, 0, 0.7):
        fit = dependent(js.Clayton(tau=tau)).fit(frame, COMPETING)
        expected = pd.concat([fit.params, fit.se, fit.conf_int(0.9)], axis=1)
        pd.testing.assert_frame_equal(table.loc[tau], expected.assign(loglik=fit.loglik, converged=True))


def test_a_replicate_is_a_refit_on_repeated_rows():
    frame, model = subjects(), dependent(js.Clayton(tau=0.3))
    replicates = model.fit(frame, COMPETING).bootstrap(4)
    for number, params in replicates.params.iterrows():
        refit = model.fit(repeated(frame, replicates.counts(number)), COMPETING)
        np.testing.assert_allclose(params, refit.params, atol=1e-7)


def test_the_sources_design_is_recovered_with_its_cumulative_incidence(monkeypatch):
    frame = js.simulate.dependent_censoring_cure(4000, "B", copula=js.Clayton(tau=0.5))
    model = js.DependentCensoringCure("z1 + z2", "z1", "z1 + z2", js.Clayton(tau=0.5), transform="po")
    fit = model.fit(frame, COMPETING)
    assert (np.abs(fit.params - [2, -1, -0.7, 0.3, 0.5, 0]) < 3 * fit.se).all()
    new, times = frame[:400], np.array([0.5, 1, 3])
    first = np.minimum(frame.true_time, frame.true_competing_time).to_numpy()[:, None] <= times
    event = (frame.true_time < frame.true_competing_time).to_numpy()[:, None]
    for cause, seen in {"event": first & event, "competing": first & ~event}.items():
        found = fit.predict_cumulative_incidence(new, times, cause=cause)
        np.testing.assert_allclose(found.mean(), seen.mean(axis=0), atol=0.02)
    monkeypatch.setattr(incidence, "_CELLS_AT_ONCE", 1000)
    np.testing.assert_allclose(fit.predict_cumulative_incidence(new[:2], times, cause="competing"), found[:2])


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda frame: dependent(js.Frank()), "cannot tell the strength of Frank"),
        (lambda frame: dependent(js.Frank(1), competing_transform="aft"), "competing_transform='aft'"),
        (lambda frame: dependent(js.Frank(1)).fit(frame, RIGHT), "competing_risks.*not right_censored"),
        (lambda frame: js.Cox("x").fit(frame, COMPETING), "not competing_risks"),
        (lambda frame: dependent(js.Frank(1)).fit(frame, COMPETING, solver="em"), "cannot honour solver"),
        (
            lambda frame: dependent(js.Frank(1)).fit(frame.assign(competing=0), COMPETING),
            "no competing event",
        ),
        (
            lambda frame: dependent(js.Frank(1)).fit(frame.assign(competing=1), COMPETING),
            "'event' has too in rows",
        ),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(subjects())


def test_influence_and_the_errors_of_curves_are_those_of_refits():
    frame, model = subjects(), dependent(js.Clayton(tau=0.3))
    assert_exports_for_cuda(assert_influence_is_that_of_refits(model, frame, COMPETING))
    assert_curves_have_the_errors_of_refits(model, frame, COMPETING, frame[:3], [1.5, 2.5])


def test_the_intervals_cover():
    def draw(seed):
        design = {"incidence": (0.5, -0.5), "latency": (-0.5, 0.3), "competing": (0, 0.4)}
        return js.simulate.dependent_censoring_cure(140, "B", seed=seed, **design).rename(
            columns={"z1": "z", "z2": "x"}
        )

    assert_covers(dependent(js.Clayton(tau=0.3)), draw, COMPETING, (0.5, -0.5, 0.3, -0.5, 0.4))


@outside_the_data
@short_follow_up
def test_a_row_whose_competing_event_is_sure_has_no_chance_of_the_other():
    """Its competing hazard is beyond the range in which the copula is computed."""
    frame = CURE.data().eval("first = exact & (copies > 1)").eval("second = exact & (copies == 1)")
    frame = frame.assign(time=frame["time"] - 0.05 * frame["second"], pull=frame["second"] + frame["x"])
    fit = js.DependentCensoringCure("1", "1", "pull").fit(
        frame, js.competing_risks("time", "first", "second")
    )
    new, first = pd.DataFrame({"pull": [15.0, 100.0]}), frame.query("second")["time"].min()
    before, last = (fit.predict_cumulative_incidence(new, each).to_numpy() for each in (first - 0.01, 50))
    np.testing.assert_allclose(last, before, atol=1e-9)
