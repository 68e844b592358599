"""The modified Cox regressions."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ... import dense_status
from ...samples import (
    assert_covers,
    assert_curves_have_the_errors_of_refits,
    assert_exports_for_cuda,
    assert_influence_is_that_of_refits,
    assert_replicates_are_refits,
    assert_same_fit,
    outside_the_data,
    repeated,
    to_first_order,
)

OUTCOME = js.doubly_censored("time", left="left", right="right")
RIGHT, LEFT = js.ModifiedCox("z1 + z2"), js.ModifiedCox("z1 + z2", side="left")
NEW = pd.DataFrame({"z1": [0, 1, 1, 0], "z2": [0.0, 1.0, -2.0, -9.0]})


def sample(seed=0, rows=120, decimals=2, **design):
    frame = js.simulate.current_status(rows, seed=seed, **design)
    return frame.assign(time=(frame["time"] + 0.1).round(decimals), site=np.arange(rows) % 2)


def mirrored(frame):
    return frame.assign(time=100 - frame["time"], left=frame["right"], right=frame["left"])


def arrays(frame):
    return *(frame[name].to_numpy() for name in ("time", "left", "right")), frame[["z1", "z2"]].to_numpy()


def test_on_paper():
    """Three of five known events are exact, so p is 3/5. The sums at risk are 3 + 2p, 2 + p and 1 + p."""
    flags = {"left": [1, 0, 0, 0, 1, 0, 0], "right": [0, 0, 1, 0, 0, 0, 1]}
    fit = js.ModifiedCox("1").fit(pd.DataFrame({"time": [1, 2, 3, 4, 5, 6, 7], **flags}), OUTCOME)
    jumps = 1 / np.array([4.2, 2.6, 1.6])
    assert fit.params["observation"]["p"] == pytest.approx(0.6)
    assert fit.se["observation"]["p"] == pytest.approx(np.sqrt(0.6 * 0.4 / 5))
    np.testing.assert_allclose(fit.baseline["cumulative_hazard"], np.cumsum(jumps))
    np.testing.assert_allclose(fit.baseline["survival"], np.cumprod(1 - jumps))
    assert fit.predict_cure(pd.DataFrame(index=[0])).item() == pytest.approx(np.prod(1 - jumps))
    by_five = np.log(1 - np.exp(-jumps[:2].sum()))
    assert fit.loglik == pytest.approx(np.log(jumps).sum() - jumps @ [5, 3, 2] + by_five)
    assert fit.n_left_out == 1
    assert "before the first exact time: 1 left-censored row" in " ".join(str(fit.summary()).split())


@pytest.mark.parametrize("strata", [None, "site"])
@pytest.mark.parametrize(
    ("seed", "decimals", "threshold"), [(0, 6, None), (1, 1, None), (2, 1, 1.0), (3, 2, 9)]
)
def test_it_maximises_the_papers_criterion(seed, decimals, threshold, strata):
    frame = sample(seed, decimals=decimals)
    fit = js.ModifiedCox("z1 + z2", threshold=threshold).fit(frame, OUTCOME, strata=strata)
    arguments = *arrays(frame), frame["site"].to_numpy() * bool(strata), threshold
    np.testing.assert_allclose(fit.params["hazard"], dense_status.modified(*arguments), atol=1e-6)
    criterion = dense_status.modified_criterion(fit.params["hazard"].to_numpy(), *arguments)
    # As in Cox's loglik, tied events share one jump, which is larger by their number.
    exact = frame[~frame["left"] & ~frame["right"] & (frame["time"] <= (threshold or np.inf))]
    tied = exact.groupby(["time", strata] if strata else "time").size()
    assert fit.loglik == pytest.approx(criterion + tied @ np.log(tied))


def test_with_every_event_seen_it_is_cox_with_the_robust_errors_of_r(rscript, tmp_path):
    frame = sample(p=1, decimals=1)
    frame.assign(event=1 * ~frame["right"]).to_csv(tmp_path / "rows.csv")
    printed = rscript(
        f"f <- coxph(Surv(time, event) ~ z1 + z2, read.csv('{tmp_path}/rows.csv'), ties='breslow', "
        "robust=TRUE); cat(format(f$var, digits=12))"
    )
    covariance = to_first_order(RIGHT.fit(frame, OUTCOME)).cov.to_numpy()[:2, :2]
    np.testing.assert_allclose(covariance.ravel(), np.array(printed.split(), float), rtol=1e-6)


def test_with_every_event_seen_it_is_cox():
    frame = sample(p=1, decimals=1)
    fit = RIGHT.fit(frame, OUTCOME)
    cox = js.Cox("z1 + z2", "breslow").fit(
        frame.assign(event=~frame["right"]), js.right_censored("time", "event")
    )
    np.testing.assert_allclose(fit.params, [*cox.params, 1], atol=1e-9)
    np.testing.assert_allclose(fit.baseline["jump"], cox.baseline["jump"], rtol=1e-8)
    assert fit.loglik == pytest.approx(cox.loglik)
    assert fit.conf_int().loc["observation", "p"].tolist() == [1, 1]


@pytest.mark.parametrize("threshold", [None, 1.0])
@outside_the_data
def test_the_left_side_is_the_mirror_image(threshold):
    frame, times = sample(total_hazard=1.2), np.array([0.005, 0.305, 0.905, 50])
    right = js.ModifiedCox("z1 + z2", "right", threshold).fit(frame, OUTCOME)
    left = js.ModifiedCox("z1 + z2", "left", threshold and 100 - threshold).fit(mirrored(frame), OUTCOME)
    assert_same_fit(left, right)
    assert left.params.index[0] == ("reversed_hazard", "z1")
    assert set(left.summary().to_frame()["ratio_name"]["reversed_hazard"]) == {"reversed hazard ratio"}
    assert set(right.summary().to_frame()["ratio_name"]["hazard"]) == {"hazard ratio"}
    assert left.n_left_out == right.n_left_out
    np.testing.assert_allclose(left.predict_zero(NEW), right.predict_cure(NEW))
    np.testing.assert_allclose(
        left.predict_cdf(NEW, 100 - times), right.predict_survival(NEW, times), atol=1e-12
    )
    np.testing.assert_allclose(left.baseline["jump"][::-1], right.baseline["jump"])
    assert not hasattr(left, "predict_cure")


@pytest.mark.parametrize("model", [RIGHT, LEFT], ids=["right", "left"])
def test_curves_are_products_with_each_factor_floored_at_zero(model):
    frame = sample(decimals=6, side=model.side)
    fit = model.fit(frame, OUTCOME)
    time, jump = fit.baseline["time"].to_numpy(), fit.baseline["jump"].to_numpy()
    factors = 1 - np.outer(np.exp(NEW.to_numpy() @ fit.params.to_numpy()[:2]), jump)
    assert (factors < 0).any()
    counted = time <= time[:, None] if model is RIGHT else time > time[:, None]
    product = np.where(counted, factors.clip(0)[:, None], 1).prod(axis=2)
    survival = product if model is RIGHT else 1 - product
    np.testing.assert_allclose(fit.predict_survival(NEW, time), survival, atol=1e-12)
    np.testing.assert_allclose(fit.baseline["survival"], survival[0], atol=1e-12)
    median = np.append(time, np.inf)[(survival > 0.5).sum(axis=1)]
    np.testing.assert_allclose(fit.predict_quantile(NEW, 0.5)[0.5], median)


def test_the_errors_allow_for_the_estimation_of_p():
    assert_influence_is_that_of_refits(RIGHT, sample(), OUTCOME, strata="site")
    assert_influence_is_that_of_refits(js.ModifiedCox("z1 + z2", threshold=1.5), sample(1), OUTCOME)


def test_weights_and_replicates_are_repeated_rows():
    frame = sample(rows=60).assign(copies=np.arange(60) % 3 + 1)
    assert_same_fit(
        RIGHT.fit(frame, OUTCOME, weights="copies"), RIGHT.fit(repeated(frame, frame["copies"]), OUTCOME)
    )
    fit = pickle.loads(pickle.dumps(RIGHT.fit(sample(), OUTCOME)))
    assert_replicates_are_refits(fit, sample(), OUTCOME, n=8)


@pytest.mark.parametrize("model", [RIGHT, LEFT], ids=["right", "left"])
def test_it_recovers_the_simulated_truth(model):
    fit = model.fit(js.simulate.current_status(4000, side=model.side, total_hazard=1.0), OUTCOME)
    assert (abs(fit.params - [0.5, -0.5, 0.6]) < 3 * fit.se).all()
    assert fit.se.max() < 0.06
    apart = fit.predict_cure if model is RIGHT else fit.predict_zero
    assert apart(NEW[:1]).item() == pytest.approx(np.exp(-1), abs=0.04)


def test_separation_is_named():
    frame = sample()
    frame = frame.assign(z1=1 * (frame["right"] & (frame.index % 2 == 0)))
    with pytest.warns(js.ConvergenceWarning, match=r"No finite estimate was found for hazard\[z1\], shown"):
        fit = RIGHT.fit(frame, OUTCOME)
    assert fit.params.isna().tolist() == fit.se.isna().tolist() == [True, False, False]


def test_a_cure_rate_without_a_plateau_is_doubted():
    frame = sample()
    frame = frame[frame["time"] < frame["time"][~frame["left"] & ~frame["right"]].max() - 0.2]
    frame = frame[~frame["right"] | (frame["time"] < 0.5)]
    with pytest.warns(
        js.ConvergenceWarning, match="No row is right-censored at or after the last exact time"
    ):
        RIGHT.fit(frame, OUTCOME).predict_cure(NEW)


def test_what_is_refused():
    frame = sample()
    with pytest.raises(js.DataError, match="For pure current-status data use Cox"):
        RIGHT.fit(sample(p=0), OUTCOME)
    both = frame.assign(
        left=frame["left"] | frame.index.isin([3, 7]), right=frame["right"] | frame.index.isin([3, 7])
    )
    with pytest.raises(js.DataError, match=r"rows 3\b.*\b7\b"):
        RIGHT.fit(both, OUTCOME)
    with pytest.raises(js.DataError, match=r"strata have no exact time.*True"):
        RIGHT.fit(frame.assign(site=frame["left"]), OUTCOME, strata="site")
    with pytest.raises(js.DataError, match=r"No exact time is at or before threshold=0\.01"):
        js.ModifiedCox("z1", threshold=0.01).fit(frame, OUTCOME)
    with pytest.raises(js.DataError, match="needs an outcome made by doubly_censored"):
        RIGHT.fit(frame, js.right_censored("time", "left"))
    for options in ({"side": "both"}, {"threshold": -1}, {"threshold": np.nan}, {"threshold": "1"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            js.ModifiedCox("z1", **options)


@pytest.mark.parametrize("model", [RIGHT, LEFT], ids=["right", "left"])
@pytest.mark.slow
def test_the_intervals_cover(model):
    assert_covers(model, partial(js.simulate.current_status, 140, side=model.side), OUTCOME, (0.5, -0.5, 0.6))


@outside_the_data
def test_the_errors_of_curves_are_those_of_refits():
    def exponential(fit, new, times):
        """The product-limit curve is given the error of this one."""
        hazards = fit.baseline.set_index("time")["cumulative_hazard"].asof(times)
        return np.exp(-np.outer(np.exp(new @ fit.params["hazard"]), hazards))

    frame = sample(total_hazard=1.0)
    assert_curves_have_the_errors_of_refits(RIGHT, frame, OUTCOME, NEW[:2], [0.5, 0.9], curve=exponential)
    fit = RIGHT.fit(frame, OUTCOME)
    cure, curve = fit.predict_cure_interval(NEW), fit.predict_survival_interval(NEW, [50])
    np.testing.assert_allclose(cure, np.hstack(curve))
    np.testing.assert_allclose(LEFT.fit(mirrored(frame), OUTCOME).predict_zero_interval(NEW), cure, rtol=1e-6)
    assert cure["cure"][3] == 0 < cure["upper"][3]
    assert_exports_for_cuda(fit)
