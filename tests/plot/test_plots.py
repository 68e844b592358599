"""What the plots draw, read back from their artists. Slower models are plotted in their own test files."""

import io
import subprocess
import sys

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from scipy.optimize import minimize
from scipy.special import softmax

import jaxsurv as js
from jaxsurv.plot import groups
from jaxsurv.plot.nonparametric import estimate

from ..drawn import band_of, blank_axes, height_at
from ..samples import COX, DELAYED, LEFT, RIGHT, ZERO_INFLATED, repeated

matplotlib.use("Agg")
NEW = pd.DataFrame({"x": [-1.0, 0.5], "z": 1.0})


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def frame():
    return COX.data()


@pytest.fixture(scope="module")
def fit(frame):
    return COX.fit(frame)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def words(figure):
    return " ".join(text.get_text().replace("\n", " ") for text in figure.findobj(Text))


def refuse(*arguments, **options):
    raise ValueError("The model has none.")


@pytest.mark.parametrize(
    ("outcome", "cause", "times", "cdf"),
    [
        # At risk: 5, 4, 2, 1.
        (RIGHT, "event", [0, 1, 2, 3, 4], [0, 1 / 5, 2 / 5, 7 / 10, 7 / 10]),
        # One who enters at 2 is not at risk then: 3, 3, 2, 1.
        (DELAYED, "event", [0.5, 1, 2, 3, 4], [0, 1 / 3, 5 / 9, 7 / 9, 7 / 9]),
        # From the top, the detected values are one of 4, of 3 with "<2" among them, and of 1.
        (LEFT, "event", [1, 2, 3, 4], [1 / 2, 3 / 4, 1, 1]),
        (js.competing_risks("time", "exact", "other"), "event", [0, 1, 2, 3, 4], [0, 0.2, 0.4, 0.6, 0.6]),
        (js.competing_risks("time", "exact", "other"), "competing", [0, 1, 2, 3, 4], [0, 0, 0.2, 0.2, 0.2]),
    ],
)
def test_nonparametric_estimates_on_paper(outcome, cause, times, cdf):
    rows = pd.DataFrame({"time": [1, 2, 2, 3, 4], "exact": [1, 1, 0, 1, 0], "other": [0, 0, 1, 0, 0]})
    rows = rows.assign(entry=[0.5, 0.5, 0.5, 2, 1], censored=1 - rows.exact)
    found = estimate(outcome, rows, np.ones(5), cause)
    np.testing.assert_allclose([found.time, found.cdf], [times, cdf], atol=1e-12)


@pytest.mark.parametrize("p", [0.0, 0.5])
def test_turnbull_maximises_the_likelihood(p):
    rows = js.simulate.current_status(60, p=p).assign(time=lambda rows: np.ceil(2 * rows.time))
    weight, support = np.arange(60) % 3 + 1.0, np.append(np.unique(rows.time), np.inf)
    time, left, right = (rows[[name]].to_numpy() for name in ("time", "left", "right"))
    allowed = np.where(left, support <= time, np.where(right, support > time, support == time))
    best = minimize(lambda free: -weight @ np.log(allowed @ softmax(free)), np.zeros(len(support)), tol=1e-9)
    found = estimate(js.doubly_censored("time", "left", "right"), rows, weight)
    heights = found.cdf[np.searchsorted(found.time, support[:-1], "right") - 1]
    np.testing.assert_allclose(heights, np.cumsum(softmax(best.x))[:-1], atol=1e-4)


def test_new_rows_get_their_predictions_and_bands(fit):
    ax, times = blank_axes(), [0.55, 1.05, 2.35, 4.05]
    assert js.plot.curves(fit, NEW, kind="cdf", level=0.8, ax=ax) is ax
    expected = 1 - np.array(fit.predict_survival_interval(NEW, times, 0.8))
    for row in (0, 1):
        drawn = [height_at(ax.lines[row], times), *band_of(ax.collections[row], times)[::-1]]
        np.testing.assert_allclose(drawn, expected[:, row], atol=1e-9)
    assert legend(ax) == ["x = -1", "x = 0.5", "80% pointwise interval"]
    assert not pyplot.get_fignums()


def test_a_simultaneous_band_holds_at_the_times_given(fit):
    options, times = {"simultaneous": True, "n": 50, "seed": 3}, [1.0, 2.0, 3.0]
    ax = js.plot.curves(fit, NEW.head(1), times=times, **options)
    expected = np.array(fit.predict_survival_interval(NEW.head(1), times, **options))[1:, 0]
    np.testing.assert_allclose(band_of(ax.collections[0], times), expected)


def test_a_group_has_its_mean_curve_beside_its_kaplan_meier(frame):
    gappy = frame.assign(x=frame.x.mask(frame.index == 3))
    with pytest.warns(UserWarning, match="Dropped 1 of"):
        fit = COX.fit(gappy, weights="copies")
    ax, times = (
        js.plot.curves(fit, data=gappy.iloc[::-1], by="site", ax=blank_axes()),
        np.arange(0.55, 6, 0.5),
    )
    for k, (_, rows) in enumerate(repeated(frame.drop(3), frame.copies.drop(3)).groupby("site")):
        np.testing.assert_allclose(
            height_at(ax.lines[2 * k], times), fit.predict_survival(rows, times).mean()
        )
        events = rows[rows.exact].time.value_counts()
        factors = 1 - events / [(rows.time >= time).sum() for time in events.index]
        expected = [factors[factors.index <= time].prod() for time in times]
        np.testing.assert_allclose(height_at(ax.lines[2 * k + 1], times), expected)
    assert legend(ax) == ["site = north", "site = south", "model", "Kaplan-Meier", "95% pointwise interval"]


def test_late_entries_stand_for_those_who_never_entered(frame):
    fit = COX.model.fit(frame, DELAYED)
    entered = np.diag(fit.predict_survival(frame, frame.entry))
    expected = np.average(fit.predict_survival(frame, [2.05])[2.05], weights=1 / entered)
    ax = js.plot.curves(fit, data=frame, level=None, ax=blank_axes())
    assert height_at(ax.lines[0], 2.05) == pytest.approx(expected)


def test_many_subjects_and_jumps_are_thinned_with_little_error(fit, frame, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_PROFILES", 30)
    monkeypatch.setattr("jaxsurv.plot.grids._MOST_STEPS", 5)
    ax, times = js.plot.curves(fit, data=frame, level=None, ax=blank_axes()), np.arange(0.05, 7, 0.1)
    expected = fit.predict_survival(frame, times).mean()
    np.testing.assert_allclose(height_at(ax.lines[0], times), expected, atol=0.02)


def test_a_numeric_column_is_cut_into_thirds(fit, frame):
    ax = js.plot.curves(fit, data=frame.assign(k=np.arange(90)), by="k", level=None, ax=blank_axes())
    assert legend(ax)[:3] == ["k = 0 to 29", "k = 30 to 59", "k = 60 to 89"]


def test_each_stratum_has_its_baseline_and_band(frame):
    fit, times = COX.fit(frame, strata="site"), [1.05, 2.05, 3.05]
    ax, table = js.plot.baseline(fit, ax=blank_axes()), fit.baseline_interval(times)
    for k, (_, own) in enumerate(table.groupby("site")):
        drawn = [height_at(ax.lines[k], times), *band_of(ax.collections[k], times)]
        np.testing.assert_allclose(drawn, own[["cumulative_hazard", "lower", "upper"]].T)
    assert legend(ax)[:2] == ["site = north", "site = south"]


def test_the_forest_shows_ratios_on_a_log_axis(fit):
    ax, reach = js.plot.forest(fit, level=0.9), 1.644854 * fit.se
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.exp(fit.params))
    ends = np.array(ax.collections[0].get_segments())[..., 0].T
    np.testing.assert_allclose(ends, np.exp([fit.params - reach, fit.params + reach]), rtol=1e-6)
    labels = {label.get_position()[1]: label.get_text() for label in ax.get_yticklabels()}
    assert [labels[place] for place in ax.lines[0].get_ydata()] == ["x", "z"]
    assert (ax.get_xscale(), ax.get_xlabel()) == ("log", "hazard ratio, with 90% interval")


def test_the_forest_has_digits_enough_for_a_ratio_near_one(frame):
    fit = COX.fit(frame.assign(x=1e4 * frame.x))
    shown = js.plot.forest(fit, ("hazard", "x"), ax=blank_axes()).texts[0].get_text()
    middle, low, high = (float(word.strip("()")) for word in shown.split() if word != "to")
    assert low < middle < high


def test_the_bootstrap_shows_every_replicate_and_their_percentiles(fit):
    replicates = fit.bootstrap(100, method="multiplier")
    ax, values = js.plot.bootstrap(replicates, ("hazard", "z"), level=0.8), replicates.params["hazard"]["z"]
    heights, edges, _ = ax.patches[0].get_data()
    np.testing.assert_allclose(heights / heights.sum(), np.histogram(values, edges)[0] / 100)
    np.testing.assert_allclose(ax.collections[0].get_segments()[0][:, 0], np.quantile(values, [0.1, 0.9]))
    assert ax.lines[0].get_xdata() == fit.params["hazard"]["z"]


def test_the_sweep_leaves_a_gap_where_a_refit_failed():
    index = pd.MultiIndex.from_product(
        [[0.4, 0.0, 0.2], ["latency"], ["Intercept", "x"]], names=["tau", "part", "term"]
    )
    values = np.arange(6.0)
    table = pd.DataFrame({"estimate": values, "lower": values - 1, "upper": values + 2}, index)
    ax = js.plot.sensitivity(table.assign(converged=values < 4), ax=blank_axes())
    np.testing.assert_allclose(ax.lines[0].get_xydata(), [[0, 3], [0.2, np.nan], [0.4, 1]])
    np.testing.assert_allclose(ax.collections[0].get_segments()[0], [[0, 2], [0, 5]])
    assert legend(ax) == ["x (latency)"]


def test_an_overview_draws_names_as_they_are():
    # As mathematics, this would fail to parse.
    name, frame = r"_$\cost^$", ZERO_INFLATED.data()
    frame = frame.assign(z=np.where(frame.z, name, "A")).rename(columns={"time": name})
    fit = ZERO_INFLATED.model.fit(frame, js.left_censored(name, "censored"))
    figure = js.plot.overview(fit, frame)
    figure.savefig(io.BytesIO(), format="svg")
    curves, forest = figure.axes
    assert legend(curves)[:4] == ["z = A", f"z = {name}", "model", "reverse Kaplan-Meier"]
    assert (curves.get_xlabel(), forest.get_yticklabels()[-1].get_text()) == (name, f"z: {name} vs A")
    expected = fit.predict_cdf(frame[frame.z == "A"], [2.05]).mean()
    np.testing.assert_allclose(height_at(curves.lines[0], [2.05]), expected)


def test_an_overview_writes_the_doubts_at_its_foot(frame):
    with pytest.warns(js.ConvergenceWarning):
        fit = COX.fit(frame.assign(z=1.0 * frame.censored))
    said = words(js.plot.overview(fit))
    assert "No finite estimate was found for hazard[z]" in said
    assert "no estimate" in said


def test_a_fit_without_bands_or_curves_is_drawn_as_far_as_it_goes(fit, frame, monkeypatch):
    monkeypatch.setattr(type(fit), "predict_survival_interval", refuse)
    monkeypatch.setattr(type(fit), "baseline_interval", refuse)
    for plot in (lambda: js.plot.curves(fit, NEW), lambda: js.plot.baseline(fit)):
        with pytest.warns(UserWarning, match="No band is drawn. The model has none."):
            ax = plot()
        assert ax.lines
        assert not ax.collections
    monkeypatch.setattr(type(fit), "predict_survival", refuse)
    figure = js.plot.overview(fit, frame)
    assert "Not drawn. The model has none." in words(figure)
    assert figure.axes[1].lines


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda fit, frame: js.plot.curves(fit), "Pass either new"),
        (lambda fit, frame: js.plot.curves(fit, frame), "pass that as data="),
        (lambda fit, frame: js.plot.curves(fit, NEW, level=95), "level must lie"),
        (lambda fit, frame: js.plot.curves(fit, NEW, cause="competing"), "Nothing competes"),
        (lambda fit, frame: js.plot.curves(fit, NEW, margin=1), "has one outcome"),
        (lambda fit, frame: js.plot.curves(fit, data=frame.drop(columns="exact")), "'exact'"),
        (lambda fit, frame: js.plot.curves(fit, NEW, at_risk=True), "are of data="),
        (lambda fit, frame: js.plot.calibration(fit, frame, [1, 2]), "one number"),
        (lambda fit, frame: js.plot.calibration(fit, frame, 1, groups=0), "groups must"),
        (lambda fit, frame: js.plot.schoenfeld(fit, "age"), "neither a part"),
        (lambda fit, frame: js.plot.overview(fit, frame.assign(k=frame.x.astype(str)), by="k"), "90 values"),
        (lambda fit, frame: js.plot.forest(fit, "zero"), "The parts are 'hazard'"),
        (lambda fit, frame: js.plot.bootstrap(fit), r"needs what fit.bootstrap\(\)"),
        (lambda fit, frame: js.plot.residual_process(fit), "Only the cure models"),
        (lambda fit, frame: js.plot.sensitivity(fit), "Only DependentCensoringCure"),
    ],
)
def test_a_refusal_says_why_and_leaves_no_figure(fit, frame, plot, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot(fit, frame)
    assert not pyplot.get_fignums()


def test_weights_are_not_matched_with_renumbered_rows(frame):
    shuffled, named = frame.sort_values("x", ignore_index=True), COX.fit(frame, weights="copies")
    one, other = (js.plot.curves(named, data=each, level=None) for each in (frame, shuffled))
    for line, same in zip(one.lines, other.lines, strict=True):
        np.testing.assert_allclose(line.get_xydata(), same.get_xydata(), atol=1e-12)
    with pytest.warns(UserWarning, match="not its rows .* count alike"):
        js.plot.curves(COX.fit(frame, weights=frame["copies"].to_numpy()), data=shuffled, level=None)


@pytest.mark.parametrize("is_fitted", [True, False])
def test_the_band_of_a_mean_curve_is_the_standardised_one(fit, frame, is_fitted):
    rows, times = frame if is_fitted else COX.data(seed=1, rows=120), [1.0, 2.0, 3.0]
    ax = js.plot.curves(fit, data=rows, times=times, level=0.9)
    table = fit.standardize("survival", times=times, over=None if is_fitted else rows, level=0.9).estimates
    np.testing.assert_allclose(
        [ax.lines[0].get_ydata(), *band_of(ax.collections[0], times)], table.drop(columns="se").T
    )
    np.testing.assert_allclose(ax.lines[1].get_ydata(), 1 - estimate(RIGHT, rows, np.ones(len(rows))).cdf)
    lower, upper = band_of(
        js.plot.curves(fit, data=rows, times=times, level=0.9, simultaneous=True).collections[0], times
    )
    assert ((lower < table["lower"]) & (upper > table["upper"])).all()


def test_a_large_samples_band_is_interpolated(fit, frame, monkeypatch):
    times = np.linspace(1, 4, 60)
    exact = band_of(js.plot.curves(fit, data=frame, times=times).collections[0], times)
    monkeypatch.setattr("jaxsurv.plot.grids._MOST_CELLS", 0)
    assert (
        0
        < np.abs(
            np.subtract(exact, band_of(js.plot.curves(fit, data=frame, times=times).collections[0], times))
        ).max()
        < 0.01
    )


def test_numbers_at_risk_and_censoring_marks(frame):
    ax = js.plot.curves(
        COX.model.fit(frame, DELAYED), data=frame, by="site", level=None, at_risk=True, censor_marks=True
    )
    ax.figure.savefig(io.BytesIO())
    for k, (site, rows) in enumerate(frame.groupby("site")):
        curve, marks = ax.lines[3 * k + 1 : 3 * k + 3]
        np.testing.assert_allclose(marks.get_xdata(), np.unique(rows.query("censored")["time"]))
        np.testing.assert_allclose(marks.get_ydata(), height_at(curve, marks.get_xdata()))
        label, *numbers = (each for each in ax.texts if each.get_color() == curve.get_color())
        assert label.get_text() == f"site = {site}"
        assert len(numbers) > 2
        for each in numbers:
            time = each.xy[0]
            assert (
                int(each.get_text())
                == ((rows.time >= time) & ((rows.entry < time) | (rows.entry == 0))).sum()
            )


def test_calibration_shows_each_groups_kaplan_meier_with_greenwoods_error(fit):
    new = COX.data(seed=2, rows=150)
    ax, risk = js.plot.calibration(fit, new, 3), fit.predict_cdf(new, 3)[3.0]
    groups = new.groupby(pd.qcut(risk, 3), observed=True)
    for (_, rows), point, bar in zip(
        groups, ax.lines[0].get_xydata(), ax.collections[0].get_segments(), strict=True
    ):
        events = rows.query("exact & time <= 3")["time"].value_counts()
        at_risk = np.array([(rows.time >= time).sum() for time in events.index])
        survival, error = (1 - events / at_risk).prod(), (events / at_risk / (at_risk - events)).sum() ** 0.5
        np.testing.assert_allclose(point, [risk[rows.index].mean(), 1 - survival])
        np.testing.assert_allclose(
            bar[:, 1],
            1 - survival ** np.exp(np.array([1, -1]) * 1.959964 * error / np.log(survival)),
            rtol=1e-6,
        )


def test_the_scale_of_sampling_weights_moves_no_interval_of_calibration(fit, frame):
    weighted = COX.fit(heavy := frame.assign(w=1000.0), sampling_weights="w")
    bars = (js.plot.calibration(each, heavy, 3).collections[0].get_segments() for each in (fit, weighted))
    np.testing.assert_allclose(*bars, rtol=1e-7)


def test_schoenfeld_residuals_are_drawn_with_their_cubic(fit, frame):
    ax, residuals = (
        js.plot.schoenfeld(fit, "z", transform="identity"),
        fit.residuals("scaled_schoenfeld")["hazard", "z"],
    )
    times, trend = frame["time"][residuals.index], ax.lines[1]
    np.testing.assert_allclose(ax.lines[0].get_data(), [times, residuals])
    np.testing.assert_allclose(
        trend.get_ydata(), np.polyval(np.polyfit(times, residuals, 3), trend.get_xdata())
    )
    assert js.plot.schoenfeld(fit).get_xlabel() == "time, spaced by rank"


@pytest.mark.slow
def test_terms_are_labelled_in_plain_words(frame):
    formula = "C(site, contr.treatment('south')) * np.log(`body mass`) + poly(x, 2) + scale(entry) + I(z > 0)"
    ax = js.plot.forest(js.Cox(formula).fit(frame.assign(**{"body mass": frame["copies"]}), RIGHT))
    assert [each.get_text() for each in ax.get_yticklabels()][1:] == [
        "site: north vs south",
        "log(body mass)",
        "x, degree 1",
        "x, degree 2",
        "entry, per standard deviation",
        "z > 0",
        "site: north vs south \N{MULTIPLICATION SIGN} log(body mass)",
    ]


def test_importing_the_package_does_not_import_matplotlib():
    code = "import sys, jaxsurv; jaxsurv.plot.curves; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_influence_draws_refits_by_name_and_the_rest_to_first_order(frame):
    frame = frame.rename(index="$id{}".format)
    frame.loc[wild := frame["time"].idxmax(), "x"] = 30.0
    fit = COX.fit(frame)
    ax = js.plot.influence(fit)
    others, refitted, _ = ax.lines
    assert ax.get_ylabel() == "hazard: x"
    assert ax.texts[0].get_text() == wild
    for place, height in refitted.get_xydata():
        again = COX.fit(frame.drop(frame.index[int(place)]))
        assert height == pytest.approx(again.params["hazard", "x"], abs=1e-4)
    expected = fit.params["hazard", "x"] - fit.influence()["hazard", "x"].iloc[others.get_xdata()]
    np.testing.assert_allclose(others.get_ydata(), expected)
    assert len(expected) == len(frame) - 5
    assert js.plot.influence(fit, "z").get_ylabel() == "hazard: z"
    with pytest.raises(ValueError, match="'age' is neither"):
        js.plot.influence(fit, "age")
