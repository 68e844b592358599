"""The intervals of many strata's curves are solved for at once, and are those of each stratum alone."""

import numpy as np
import pandas as pd
import pytest

from jaxsurv.engine.inference import maximum_likelihood

from ..samples import COX, DELAYED_EFRON, GROUPED, REVERSED, outside_the_data

slow = pytest.mark.slow


@outside_the_data
@pytest.mark.filterwarnings("ignore:Follow-up looks too short", "ignore:The strata are small")
@pytest.mark.parametrize(
    ("case", "options"),
    [
        (COX, {}),
        pytest.param(DELAYED_EFRON, {"cluster": "family", "weights": "copies"}, marks=slow),
        pytest.param(GROUPED[5], {"sampling_weights": "copies"}, marks=slow),
        pytest.param(REVERSED, {}, marks=slow),
    ],
    ids=["cox", "clusters across strata", "sampling weights", "reversed"],
)
def test_together_and_alone(case, options, monkeypatch):
    frame = case.data(rows=500).assign(ward=np.arange(500) % 11, family=np.arange(500) // 13)
    fit, times, new = case.fit(frame, strata="ward", **options), [0.05, 1.2, 2.2, 3.2], frame[1:10]
    alone = pd.concat([fit.predict_survival_interval(new[k : k + 1], times).lower for k in range(len(new))])

    calls, solve = [], maximum_likelihood._covariance
    monkeypatch.setattr(maximum_likelihood, "_covariance", lambda *given: calls.append(1) or solve(*given))
    np.testing.assert_allclose(fit.predict_survival_interval(new, times).lower, alone, atol=1e-10)
    table = fit.baseline_interval()
    assert len(calls) == 2
    monkeypatch.setattr("jaxsurv.fitting.fitted_outcome.FittedOutcome.are_strata_apart", False)
    pd.testing.assert_frame_equal(table, fit.baseline_interval(), rtol=1e-8)


def test_the_flat_curve_of_a_stratum_without_events_is_warned_of():
    frame = COX.data(rows=90).assign(ward="A")
    frame.loc[frame.index[~frame["exact"]][:9], "ward"] = "B"
    fit, times = COX.fit(frame, strata="ward"), [frame["time"].min()]
    with_events, without = (frame[frame["ward"] == ward][:1] for ward in "AB")
    for predict, asked in (
        (fit.predict_survival_interval, times),
        (fit.predict_mean_interval, times[0]),
        (fit.predict_quantile_interval, [0.1]),
    ):
        predict(with_events, asked)
        with pytest.warns(UserWarning, match="These strata had no event: ward=B. Their curves never fall"):
            predict(without, asked)
