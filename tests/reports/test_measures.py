"""A replicate predicts as its refit does, and a measure that fails costs only its own replicate."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data import design as encodings

from ..samples import RIGHT, repeated
from .designs import DESIGNS, NEW, designs, quietly

pytestmark = quietly
CURE = DESIGNS["cure"]


@pytest.fixture(scope="module")
def fit():
    return CURE.fit()


def cured(fit):
    return fit.predict_cure(NEW)


@designs(without=("aft", "shift"))
@pytest.mark.filterwarnings("ignore:In .* rows the quantile")
def test_a_replicate_predicts_as_its_refit_does(design, in_batches):
    def measure(each):
        late = design.frame.loc[design.frame["exact"], "time"].nlargest(4) * 0.9999
        found = [
            each.predict_survival(
                NEW, [1, 2, *late] if design.name != "visits" else [1, 2, 5], **design.which
            ),
            each.predict_quantile(NEW, [0.3, 0.5], **design.which).clip(upper=99),
            # A spline's level is that at the centre of its own sample.
            each.params.drop("level", level="term", errors="ignore"),
        ]
        found += [
            each.standardize(name, {"z": [0, 1]}, times=times, **design.which).estimates["estimate"]
            for name, times in design.quantities.items()
        ]
        return np.concatenate([np.ravel(each) for each in found])

    fit = design.fit()
    replicates = fit.bootstrap(4, measure=measure)
    for number in range(4):
        refit = design.fit(repeated(design.frame, replicates.counts(number)))
        np.testing.assert_allclose(replicates.measures.loc[number], measure(refit), atol=2e-6)
    if design.name in ("zeros", "dependent", "efron", "grouped", "pair", "joint", "truncated"):
        batched, _ = in_batches(lambda: fit.bootstrap(4, measure=measure))
        np.testing.assert_allclose(batched.measures, replicates.measures, atol=2e-6)


def test_the_jackknife_of_a_plain_mean_is_its_standard_error():
    frame = CURE.frame[:40].assign(exact=True)
    jackknife = (
        js.Cox("1", ties="grouped")
        .fit(frame, RIGHT)
        .jackknife(measure=lambda each: each.predict_mean(NEW[:1]).item())
    )
    np.testing.assert_allclose(
        jackknife.measures["measure"], (frame["time"].sum() - frame["time"]) / 39, rtol=1e-7
    )
    reach = 2.0226909 * frame["time"].sem()
    expected = [
        frame["time"].mean(),
        frame["time"].sem(),
        frame["time"].mean() - reach,
        frame["time"].mean() + reach,
    ]
    np.testing.assert_allclose(jackknife.measure_table().iloc[0], expected, rtol=1e-6)


def test_a_measure_changes_no_replicate_and_has_the_errors_of_a_coefficient(fit):
    plain, measured = fit.bootstrap(30), fit.bootstrap(30, measure=lambda each: each.params)
    pd.testing.assert_frame_equal(measured.measures, plain.params)
    for method in "percentile", "normal":
        expected = pd.concat([fit.params, plain.se, plain.conf_int(0.8, method)], axis=1)
        pd.testing.assert_frame_equal(measured.measure_table(0.8, method), expected)
    assert "Of the measures" in repr(measured)
    assert plain.measures.shape == (30, 0)
    with pytest.raises(ValueError, match="without measure="):
        plain.measure_table()
    with ThreadPoolExecutor(2) as pool:
        pd.testing.assert_frame_equal(
            fit.bootstrap(30, measure=lambda each: each.params, client=pool).measures, plain.params
        )


@pytest.mark.parametrize(
    ("measure", "labels"),
    [
        (lambda each: 1, ["measure"]),
        (lambda each: [1.0, 2.0], [0, 1]),
        (lambda each: {"a": 1, "b": True}, ["a", "b"]),
        (lambda each: each.predict_survival(NEW[:2], [1, 2]), [(0, 1.0), (0, 2.0), (1, 1.0), (1, 2.0)]),
    ],
)
def test_numbers_of_any_shape_keep_their_labels(fit, measure, labels):
    assert list(fit.bootstrap(2, measure=measure).measures) == labels


@pytest.mark.parametrize(
    ("fault", "why"),
    [(lambda: 1 / 0, "ZeroDivisionError"), (lambda: [1.0], "shape differ"), (lambda: [np.nan] * 3, "NaN")],
)
def test_a_measure_that_fails_loses_no_other_replicate(fit, fault, why):
    whole = fit.bootstrap(8, measure=cured)

    def fragile(each):
        return fault() if each.params.equals(whole.params.loc[3].rename("estimate")) else cured(each)

    with pytest.warns(UserWarning, match=f"failed on 1 of 8 replicates .*{why}"):
        found = fit.bootstrap(8, measure=fragile)
    pd.testing.assert_frame_equal(found.measures.dropna(), whole.measures.drop(3))
    assert list(found.measure_status.index[found.measure_status != "measured"]) == [3]
    np.testing.assert_allclose(found.measure_table()["se"], whole.measures.drop(3).std())
    pd.testing.assert_series_equal(found.se, whole.se)


def test_an_infinite_measure_has_a_percentile_interval(fit):
    table = fit.bootstrap(
        40, measure=lambda each: each.predict_quantile(NEW[2:], 1 - cured(fit)[2])
    ).measure_table()
    assert np.isfinite(table["lower"].item())
    assert np.isinf(table["upper"].item())


@pytest.mark.slow
def test_no_table_is_encoded_twice_and_a_changed_one_is_seen(monkeypatch):
    fit, calls, materialise = js.Cox("bs(x, df=3) + site").fit(CURE.frame, RIGHT), [], encodings._materialise
    monkeypatch.setattr(encodings, "_materialise", lambda *given: calls.append(1) or materialise(*given))

    def measure(each):
        table, found = NEW.copy(), []
        for site in "north", "south":
            table["site"] = site
            found.append(each.predict_survival(table, 2).mean(axis=None))
        return [
            *found,
            *each.standardize("survival", {"site": ["north", "south"]}, times=2, over=NEW).estimates[
                "estimate"
            ],
        ]

    fit.bootstrap(1, measure=measure)
    first, found = len(calls), fit.bootstrap(20, measure=measure).measures.to_numpy()
    assert len(calls) == 2 * first
    assert (found[:, 0] != found[:, 1]).all()
    np.testing.assert_allclose(found[:, :2], found[:, 2:])


def test_what_a_replicate_lacks_is_refused(fit):
    seen = []
    fit.bootstrap(1, measure=lambda each: seen.append(each) or 0)
    for ask in (
        lambda each: each.predict_survival_interval(NEW, 1),
        lambda each: each.predict_cure_interval(NEW),
        lambda each: each.residuals(),
        lambda each: each.bootstrap(),
        lambda each: each.summary(),
        lambda each: each.aic(),
        lambda each: each.save("unused", data=False),
    ):
        with pytest.raises(ValueError, match="replicate"):
            ask(seen[1])
    assert seen[1].se.isna().all()
    with pytest.raises(ValueError, match="multiplier bootstrap refits no baseline"):
        fit.bootstrap(method="multiplier", measure=cured)
    for measure in "cure", lambda each: each.standardize("cure"), lambda each: "text", lambda each: None:
        with pytest.raises(TypeError, match="measure= must"):
            fit.bootstrap(measure=measure)


@pytest.mark.slow
def test_the_sweep_over_tau_reports_any_measure():
    design = DESIGNS["dependent"]
    fit = design.fit()

    def measure(each):
        return each.standardize("cumulative_incidence", {"z": [0, 1]}, times=[2, 4]).differences

    swept = fit.sensitivity([0.1, 0.5], measure=measure)
    again = js.DependentCensoringCure("x + z", "z", "x", js.Clayton(tau=0.5)).fit(
        design.frame, design.outcome
    )
    pd.testing.assert_frame_equal(swept.loc[0.5].iloc[:, :4], measure(again), rtol=1e-6)
    assert fit.sensitivity([0.5], measure=lambda each: each.model.copula.tau)[
        "estimate"
    ].item() == pytest.approx(0.5)
    ax = js.plot.sensitivity(swept)
    assert [each.get_text() for each in ax.get_legend().get_texts()] == ["z = 1, time = 2", "z = 1, time = 4"]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), swept["estimate"].iloc[1::2])
