"""What a fit shows and keeps."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from ..samples import CURE, DELAYED_COX, ZERO_INFLATED


def test_the_summary_of_a_zero_inflated_fit():
    frame = ZERO_INFLATED.data()
    fit = ZERO_INFLATED.fit(frame)
    text = " ".join(fit.summary(level=0.9).split())
    assert f"90 ({frame.exact.sum()} detected, {frame.censored.sum()} below a limit)" in text
    assert "positive coefficient means a higher chance of a true zero. estimate std. error odds ratio" in text
    assert "so smaller non-zero values. estimate std. error hazard ratio 90% interval p-value" in text
    assert f"value ({frame.time[frame.exact].min():g}) cannot be told from a true zero" in text
    estimate, error = fit.params["hazard"]["z"], fit.se["hazard"]["z"]
    shown = re.search(r" z (\S+) (\S+) (\S+) (\S+) to (\S+) (\S+)", text).groups()
    ratios = np.exp([estimate, *norm.interval(0.9, estimate, error)])
    expected = [estimate, error, *ratios, 2 * norm.sf(abs(estimate / error))]
    np.testing.assert_allclose(np.array(shown, float), expected, rtol=1e-3, atol=1e-4)


def test_the_summary_counts_weights_strata_and_entries():
    frame = DELAYED_COX.data().assign(w=lambda frame: frame.copies - 1)
    text = " ".join(DELAYED_COX.fit(frame, weights="w", strata="site").summary().split())
    used = frame[frame.w > 0]
    kinds = f"{used.exact.sum()} events, {used.censored.sum()} right-censored, {(used.entry > 0).sum()} with"
    assert f"Rows: {len(used)} ({kinds} delayed entry)" in text
    assert f"Total weight: {used.w.sum()} ({used.w[used.exact].sum()} events" in text
    assert f"Left out: {90 - len(used)} with weight 0 Strata: 2, by site" in text


def test_the_tables_agree_with_each_other():
    fit = CURE.fit(CURE.data())
    terms = [("incidence", "Intercept"), ("incidence", "x"), ("latency", "x"), ("latency", "z")]
    assert fit.params.index.tolist() == fit.cov.columns.tolist() == terms
    np.testing.assert_allclose(fit.se**2, np.diag(fit.cov))
    np.testing.assert_allclose(fit.conf_int().T, norm.interval(0.95, fit.params, fit.se))
    with pytest.raises(ValueError, match="level must lie between 0 and 1"):
        fit.conf_int(95)


def test_models_and_fits_are_immutable():
    frame = CURE.data().astype({"copies": float})
    fit = CURE.fit(frame, weights="copies")
    params, replicates = fit.params.copy(), fit.bootstrap(3).params
    for owner, name in [(fit, "params"), (fit, "model"), (fit.model, "formula")]:
        with pytest.raises(AttributeError):
            setattr(owner, name, None)
    handed_out = fit.params
    handed_out.iloc[:] = 0
    frame.loc[:, ["x", "time", "copies"]] = 1.0
    pd.testing.assert_series_equal(fit.params, params)
    pd.testing.assert_frame_equal(fit.bootstrap(3).params, replicates)


def test_a_fit_passes_between_processes_by_pickle():
    frame = CURE.data()
    fit = CURE.fit(frame, strata="site")
    copy = pickle.loads(pickle.dumps(fit))
    assert copy.summary() == fit.summary()
    pd.testing.assert_frame_equal(copy.predict_cdf(frame, [2]), fit.predict_cdf(frame, [2]))
    pd.testing.assert_frame_equal(copy.bootstrap(2).params, fit.bootstrap(2).params)
