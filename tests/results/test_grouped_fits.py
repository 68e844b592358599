"""How the rule for ties is chosen, and all that a grouped fit offers."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy.special import chdtri

import jaxsurv as js
from jaxsurv.errors import LikelihoodError

from ..dense import maximise
from ..dense_grouped import dense_fit, restated
from ..samples import (
    GROUPED,
    LEFT,
    RIGHT,
    assert_curves_have_the_errors_of_refits,
    assert_influence_is_that_of_refits,
    assert_replicates_are_refits,
    assert_same_fit,
    assert_survives_saving,
    for_each,
    outside_the_data,
    short_follow_up,
)

COX, DELAYED_COX, LEFT_COX, ZERO_INFLATED, REVERSED, CURE, DELAYED_CURE = GROUPED
NEW = pd.DataFrame({"x": [-0.5, 1.0], "z": [0.0, 1.0]})
pytestmark = [short_follow_up, outside_the_data]


def under(ties, case):
    return replace(case, model=replace(case.model, ties=ties))


@for_each(COX, ZERO_INFLATED, CURE)
def test_auto_groups_coarse_values_and_keeps_the_papers_estimator_for_fine_ones(case):
    assert type(case.model)("x").ties == "auto"
    for decimals, rule in {0: "grouped", 2: "breslow", 6: "breslow"}.items():
        fit = under("auto", case).fit(frame := case.data(decimals=decimals))
        assert fit.ties == rule
        assert fit.model == under(rule, case).model
        assert fit.params.equals(under(rule, case).fit(frame).params)
        assert f"(converged), ties: {rule}" in fit.summary()
        assert " are tied" not in fit.summary()
        assert_survives_saving(fit, lambda each: (each.ties, each.summary()))


def test_a_resample_keeps_the_rule_though_its_repeats_are_ties():
    frame = COX.data(decimals=6).assign(time=lambda rows: np.ceil(14 * rows["time"]))
    fit = under("auto", COX).fit(frame)
    replicates = fit.bootstrap(10, progress=False)
    rules = {under("auto", COX).fit(frame, weights=replicates.counts(k)).ties for k in range(10)}
    assert (fit.ties, rules) == ("breslow", {"breslow", "grouped"})
    assert_replicates_are_refits(fit, frame, RIGHT, 10)


@pytest.mark.parametrize(
    ("model", "outcome", "options"),
    [
        (js.ZeroInflatedCox("x", baseline="weibull"), LEFT, {}),
        (js.ZeroInflatedCox("x", method="mal"), LEFT, {}),
        (js.MixtureCure("x"), RIGHT, {"solver": "em"}),
    ],
)
@pytest.mark.slow
def test_a_method_without_a_grouped_form_warns_or_refuses(model, outcome, options):
    frame = (ZERO_INFLATED if outcome == LEFT else CURE).data(decimals=0)
    with pytest.warns(js.ConvergenceWarning, match="are tied.* has no grouped form"):
        fit = model.fit(frame, outcome, **options)
    assert fit.model.ties == "breslow"
    with pytest.raises(ValueError, match="The fits are of different models"):
        fit.likelihood_ratio_test(js.Cox("1").fit(frame, outcome))
    with pytest.raises(ValueError, match=r"ties='grouped'.* has no grouped form"):
        replace(model, ties="grouped").fit(frame, outcome, **options)


@pytest.mark.parametrize(
    "model", [js.Cox, js.ZeroInflatedCox, js.ZeroInflatedReversedCox, js.MixtureCure, js.DoublyTruncatedCox]
)
def test_an_unknown_rule_is_refused(model):
    with pytest.raises(ValueError, match="ties='exact' is not available; use 'auto' or"):
        model("x", ties="exact")


@pytest.mark.slow
def test_matched_pairs_are_not_grouped_since_that_would_inflate_the_slope():
    random = np.random.default_rng(0)
    x = random.normal(size=4000)
    time = np.ceil(20 * random.exponential(size=4000) * np.exp(-x))
    frame = pd.DataFrame({"x": x, "time": time, "exact": True, "pair": np.arange(4000) // 2})
    with pytest.warns(js.ConvergenceWarning, match="The strata are too small for ties='grouped'"):
        kept = js.Cox("x").fit(frame, RIGHT, strata="pair")
    with pytest.warns(js.ConvergenceWarning, match="The strata are small"):
        grouped = js.Cox("x", "grouped").fit(frame, RIGHT, strata="pair")
    assert kept.ties == "breslow"
    assert abs(kept.params.item() - 1) < 0.15 < 0.5 < grouped.params.item() - 1


def test_auto_keeps_an_estimate_that_only_the_density_has():
    """The groups overlap at one time only."""
    frame = pd.DataFrame({"x": [1, 1, 0, 0] * 10, "time": [1, 2, 2, 3] * 10, "exact": True})
    with pytest.warns(js.ConvergenceWarning, match=r"No finite estimate was found for hazard\[x\]"):
        js.Cox("x", "grouped").fit(frame, RIGHT)
    with pytest.warns(js.ConvergenceWarning, match=r"gives no estimate of hazard\[x\], so this fit has"):
        fit = js.Cox("x").fit(frame, RIGHT)
    assert (fit.converged, fit.ties) == (True, "breslow")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The likelihood is highest with")
def test_an_estimated_transformation_is_grouped_and_a_test_of_it_refits_under_one_rule(monkeypatch):
    frame, outcome = js.simulate.mixture_cure(140, seed=3), js.right_censored("time", "event")
    held, free = (js.MixtureCure("z1 + z2", "z1", js.Logarithmic(r)) for r in (0, None))
    smaller, larger = held.fit(frame, outcome), free.fit(frame, outcome)
    assert (smaller.ties, larger.ties) == ("breslow", "grouped")
    gain = larger.loglik - replace(held, ties="grouped").fit(frame, outcome).loglik
    assert gain > 0.1
    assert smaller.likelihood_ratio_test(larger).statistic == pytest.approx(2 * gain)
    assert larger.likelihood_ratio_test(smaller).statistic == pytest.approx(2 * gain)
    # A grouped fit that is short of its maximum is refused, and the other rule does not hide it.
    monkeypatch.setattr(
        type(larger._fitted), "loglik", property(lambda own: -len(own.terms) * (own.ties == "grouped"))
    )
    with pytest.raises(ValueError, match="not at its highest maximum"):
        larger.likelihood_ratio_test(smaller)


@pytest.mark.slow
@for_each(*GROUPED)
def test_influence_bands_and_replicates_are_those_of_refits(case):
    frame = case.data(decimals=0)
    assert_influence_is_that_of_refits(case.model, frame, case.outcome)
    assert_curves_have_the_errors_of_refits(case.model, frame, case.outcome, NEW, [2.0, 3.5])
    assert_replicates_are_refits(case.fit(frame, strata="site"), frame, case.outcome, 6, strata="site")


@pytest.mark.slow
def test_a_replicate_whose_last_jump_becomes_infinite():
    frame = COX.data(decimals=0).query("time < 6")
    frame = pd.concat([frame, frame[:1].assign(time=6.0, exact=False)], ignore_index=True)
    frame = frame.query("exact or time != 5")
    fit = COX.fit(frame)
    replicates = fit.bootstrap(8, progress=False)
    assert np.isfinite(fit.baseline["jump"]).all()
    assert {replicates.counts(k).iloc[-1] > 0 for k in range(8)} == {False, True}
    assert_replicates_are_refits(fit, frame, RIGHT, 8)


@pytest.mark.slow
@for_each(COX, LEFT_COX, ZERO_INFLATED, REVERSED, CURE)
def test_residuals_profiles_and_posteriors_follow_from_the_definition(case):
    frame = case.data(decimals=0)
    fit, best = case.fit(frame), dense_fit(case, frame)
    last, point = len(best.params) - 1, np.append(best.params, np.log(best.jumps))
    with jax.enable_x64(True):
        logliks, *_ = restated(case, frame)
        slopes = np.asarray(jax.jacfwd(logliks)(point))
        end = fit.profile_conf_int(terms=fit.params.index[-1]).iloc[0, 1]
        held = maximise(lambda rest: logliks(jnp.insert(rest, last, end)).sum(), np.delete(point, last), last)
    assert 2 * (best.loglik - held.loglik) == pytest.approx(chdtri(1, 0.05), abs=1e-5)
    np.testing.assert_allclose(fit.residuals().iloc[:, 0] * frame["x"], slopes[:, last - 1], atol=1e-7)
    if case is CURE:
        np.testing.assert_allclose(fit.posterior_cure(), fit.predict_cure(frame) - slopes[:, 0], atol=1e-7)
    elif last > 1:
        np.testing.assert_allclose(fit.posterior_zero(), fit.predict_zero(frame) + slopes[:, 0], atol=1e-7)


@pytest.mark.slow
def test_the_check_of_proportional_hazards_is_the_score_test_of_a_drift():
    frame = COX.data(decimals=0)
    fit, time, x = COX.fit(frame), frame["time"].to_numpy()[:, None], frame[["x", "z"]].to_numpy()
    values, jumps = fit.baseline.query("jump < inf")[["time", "jump"]].to_numpy().T
    event = (time == values) & frame["exact"].to_numpy()[:, None]

    def loglik(given):
        hazard = jnp.exp((x @ given[2:4])[:, None] + (x @ given[:2])[:, None] * values + given[4:])
        return jnp.where(event, jnp.log(-jnp.expm1(-hazard)), -hazard * (time >= values)).sum()

    with jax.enable_x64(True):
        point = np.concatenate([[0, 0], fit.params, np.log(jumps)])
        score, information = jax.jit(lambda at: (jax.grad(loglik)(at), -jax.hessian(loglik)(at)))(point)
    expected = np.dot(score, np.linalg.solve(information, score))
    assert fit.proportional_hazards_test("identity")["statistic"].iloc[-1] == pytest.approx(expected)
    assert np.isfinite(fit.residuals("deviance")).all(axis=None)


def test_with_two_values_that_check_has_nothing_to_compare():
    fit = js.Cox("x + z").fit(COX.data().eval("time = 1 + (time > 2.5)").assign(exact=True), RIGHT)
    with pytest.warns(UserWarning, match="only one time shows an effect"):
        assert fit.proportional_hazards_test()["p_value"].isna().all()


@for_each(LEFT_COX, ZERO_INFLATED, REVERSED, CURE)
@pytest.mark.slow
def test_the_curves_give_each_row_its_likelihood_and_end_at_the_last_value(case):
    frame = case.data(decimals=0)
    fit, seen = case.fit(frame), frame.query("exact and time > 1")
    before, after = (np.diag(fit.predict_survival(seen, seen["time"] - by)) for by in (0.5, 0))
    np.testing.assert_allclose(np.log(before - after), fit.predict_loglik(seen), atol=1e-9)
    band = fit.predict_survival_interval(NEW, [seen["time"].max(), np.inf], simultaneous=True)
    rest = fit.predict_cure(NEW) if case is CURE else np.zeros(2)
    np.testing.assert_allclose(band.estimate, np.column_stack([rest, rest]), atol=1e-14)
    assert np.isfinite([band.lower, band.upper]).all()
    assert not fit.baseline_interval().isna().any(axis=None)
    assert not fit.baseline.isna().any(axis=None)
    if case is REVERSED:
        np.testing.assert_allclose(
            fit.predict_cdf(NEW, seen["time"].min() - 0.5).iloc[:, 0], fit.predict_zero(NEW)
        )


@for_each(COX, LEFT_COX)
def test_values_that_are_rounded_down_to_zero(case):
    later = case.data(decimals=0).query("exact or time > 1")
    rows = later.eval("time = time - 1")
    assert (rows["time"] == 0).any()
    np.testing.assert_allclose(
        case.fit(rows).predict_loglik(rows), case.fit(later).predict_loglik(later), atol=1e-9
    )


@pytest.mark.slow
def test_the_curve_ends_at_the_last_value_however_heavy_its_tail():
    frame = COX.data(decimals=0).assign(exact=True)
    fit = js.MixtureCure("x", None, js.Logarithmic(10)).fit(frame, RIGHT)
    assert (fit.predict_survival(NEW, frame["time"].max()) == 0).all(axis=None)


@pytest.mark.slow
def test_a_path_that_changes_after_the_last_event():
    frame = DELAYED_CURE.data(decimals=0)
    fit, path = (
        DELAYED_CURE.fit(frame),
        pd.DataFrame({"entry": [0, 40], "time": [40, 60], "x": 0, "z": [0, 1]}),
    )
    times = [2.0, 30.0, 50.0]
    np.testing.assert_allclose(
        fit.predict_survival(path, times, path=True), fit.predict_survival(path[:1], times)
    )


def test_a_new_row_that_outlives_the_last_value_counts_as_at_it():
    frame = COX.data(decimals=0).assign(exact=True)
    last = frame.loc[[frame["time"].idxmax()]]
    fit = COX.fit(frame)
    assert fit.predict_loglik(last.assign(time=99.0, exact=False)).item() == fit.predict_loglik(last).item()


@pytest.mark.slow
@for_each(LEFT_COX, REVERSED, CURE)
def test_plots_leave_out_the_infinite_jump(case):
    fit = case.fit(frame := case.data(decimals=0))
    for figure in js.plot.overview(fit, frame), js.plot.overview(fit):
        lines = [line.get_ydata() for ax in figure.axes[:1] for line in ax.lines]
        assert np.isfinite(np.concatenate(lines)).sum() >= 6
        assert np.isfinite(figure.axes[0].get_ylim()).all()
        pyplot.close(figure)


def zero_inflated(eta, baseline, row):
    return jax.nn.log_sigmoid(-eta["zero"]) - jnp.exp(eta["hazard"]) * baseline


def zero_inflated_row(eta, baseline, row):
    above = zero_inflated(eta, baseline, row)
    return jnp.where(row.exact, above + eta["hazard"], jnp.log(-jnp.expm1(above)))


def left_cox_row(eta, baseline, row):
    hazard = jnp.exp(eta["hazard"]) * baseline
    return jnp.where(row.exact, eta["hazard"] - hazard, jnp.log(-jnp.expm1(-hazard)))


def cure(eta, baseline, row):
    """It does not know of the tail."""
    return jnp.log1p(jax.nn.sigmoid(eta["odds"]) * jnp.expm1(-jnp.exp(eta["hazard"]) * baseline))


def mirrored(eta, baseline, row):
    return jax.nn.log_sigmoid(-eta["zero"]) + jnp.log(-jnp.expm1(-jnp.exp(eta["hazard"]) * baseline))


def cox(eta, baseline, row):
    return -jnp.exp(eta["hazard"]) * baseline


def own(first=None, loglik=None, log_survival=None, **baseline):
    parts = ({first: "x"} if first else {}) | {"hazard": "x + z"}
    steps = js.StepBaseline("hazard", **baseline)
    return js.RowModel(loglik, parts, steps, log_survival=log_survival, ties="grouped")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("case", "model"),
    [
        (DELAYED_COX, own(log_survival=cox)),
        *(
            pytest.param(*each, marks=pytest.mark.slow)
            for each in [
                (ZERO_INFLATED, own("zero", log_survival=zero_inflated)),
                (ZERO_INFLATED, own("zero", zero_inflated_row)),
                (LEFT_COX, own(None, left_cox_row, jump_at_origin=True)),
                (REVERSED, own("zero", log_survival=mirrored, reversed=True)),
                (DELAYED_CURE, own("odds", log_survival=cure)),
            ]
        ),
    ],
)
def test_a_users_model_is_grouped_when_asked(case, model):
    frame, times = case.data(decimals=0), [0.5, 2.0, 3.5, 50.0]
    fit, built_in = model.fit(frame, case.outcome), case.fit(frame)
    assert_same_fit(fit, built_in, 1e-8)
    np.testing.assert_allclose(
        fit.predict_survival(NEW, times), built_in.predict_survival(NEW, times), atol=1e-8
    )
    np.testing.assert_allclose(fit.predict_loglik(frame), built_in.predict_loglik(frame), atol=1e-7)
    np.testing.assert_array_equal(
        fit.predict_quantile(NEW, [0.6, 0.95]), built_in.predict_quantile(NEW, [0.6, 0.95])
    )
    assert model.check(frame, case.outcome).ok
    assert_survives_saving(fit, model=model)


def test_a_users_model_without_a_grouped_form_is_refused():
    assert js.RowModel(left_cox_row, {"hazard": "x"}).ties == "breslow"
    with pytest.raises(ValueError, match="one StepBaseline"):
        js.RowModel(left_cox_row, {"hazard": "x"}, js.WeibullBaseline("hazard"), ties="grouped")

    def with_a_mark(eta, baseline, row):
        return cox(eta, baseline, row) + row.exact * (eta["hazard"] - (eta["mark"] - row.time) ** 2)

    with pytest.raises(LikelihoodError, match="an exact row's likelihood must be its slope"):
        own("mark", with_a_mark).fit(COX.data(), RIGHT)
