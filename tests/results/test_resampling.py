"""The other kinds of bootstrap, their intervals, and the jackknife."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsurv as js

from ..samples import COX, CURE, EFRON, ZERO_INFLATED, for_each, repeated


def all_counts(replicates):
    return pd.concat([replicates.counts(number) for number in replicates.params.index], axis=1)


@for_each(EFRON, ZERO_INFLATED)
def test_a_bayesian_replicate_is_a_weighted_fit(case):
    frame = case.data()
    replicates = case.fit(frame).bootstrap(3, method="bayesian")
    for number in range(3):
        again = case.fit(frame, sampling_weights=replicates.counts(number))
        np.testing.assert_allclose(replicates.params.loc[number], again.params, atol=1e-8)


def test_bayesian_weights_are_exponential_for_each_copy():
    frame = COX.data()
    counts = all_counts(COX.fit(frame, weights="copies").bootstrap(100, method="bayesian"))
    np.testing.assert_allclose(counts.sum(), frame["copies"].sum())
    assert stats.kstest(stats.gamma.cdf(counts, frame[["copies"]]).ravel(), "uniform").pvalue > 0.01


@pytest.mark.parametrize("method", ["ordinary", "bayesian"])
def test_a_stratified_draw_keeps_the_size_of_each_stratum(method):
    frame = COX.data()
    fit = COX.fit(frame, strata="site", weights="copies")
    for strata, column in (True, "site"), (frame["z"][::-1], "z"):
        counts = all_counts(fit.bootstrap(5, method=method, strata=strata))
        sizes = frame.groupby(column)["copies"].sum()
        np.testing.assert_allclose(counts.groupby(frame[column]).sum().sub(sizes, axis=0), 0, atol=1e-9)
        assert (counts.std(axis=1) > 0).mean() > 0.9


def test_clusters_are_drawn_whole():
    """One holds a third of the rows, so that a resample has more tied events than the sample has rows."""
    frame = EFRON.data().assign(family=lambda rows: np.maximum(rows.index // 2, 15))
    replicates = EFRON.fit(frame, cluster="family").bootstrap(30)
    counts = all_counts(replicates)
    assert (counts.groupby(frame["family"]).nunique() == 1).all(axis=None)
    assert (counts.groupby(frame["family"]).first().sum() == 30).all()
    assert replicates.converged.all()
    largest = int(counts.sum().to_numpy().argmax())
    again = EFRON.fit(repeated(frame, replicates.counts(largest)))
    np.testing.assert_allclose(replicates.params.loc[largest], again.params, atol=1e-8)


def test_multipliers_have_the_covariance_of_the_sandwich():
    frame = COX.data()
    for options in {"weights": "copies", "robust": True}, {"cluster": frame.index // 3}:
        fit = COX.fit(frame, **options)
        replicates = fit.bootstrap(4000, method="multiplier").params
        scores = (replicates - fit.params).to_numpy() @ np.linalg.inv(np.linalg.cholesky(fit.cov)).T
        np.testing.assert_allclose(scores.T @ scores / 4000, np.eye(2), atol=0.07)


def test_normal_and_bca_intervals():
    """SciPy's BCa takes its acceleration from the jackknife, which the influences approximate."""
    frame = CURE.data(rows=140, decimals=3)
    fit = CURE.fit(frame)
    replicates = fit.bootstrap(600)
    assert replicates.converged.all()
    ends = stats.norm.interval(0.8, fit.params, replicates.se)
    np.testing.assert_allclose(replicates.conf_int(0.8, "normal").T, ends)
    deleted, ours = fit.jackknife().params.to_numpy(), replicates.conf_int(0.8, "bca")
    for term, name in enumerate(fit.params.index):

        def statistic(rows, term=term):
            return fit.params.iloc[term] if len(rows) == 140 else deleted[139 * 70 - rows.sum(), term]

        own = replicates.params[name].to_numpy()
        known = type("Known", (), {"bootstrap_distribution": own})
        theirs = stats.bootstrap(
            (np.arange(140),), statistic, n_resamples=0, confidence_level=0.8, bootstrap_result=known
        )
        np.testing.assert_allclose(ours.loc[name], theirs.confidence_interval, atol=0.04 * own.std())
    assert (ours - replicates.conf_int(0.8)).abs().div(replicates.se, axis=0).max(axis=None) > 0.1
    with pytest.warns(js.ConvergenceWarning, match="beyond the most extreme replicate"):
        fit.bootstrap(10).conf_int(method="bca")


@for_each(EFRON, ZERO_INFLATED)
def test_the_jackknife_is_refits_without_each_row(case):
    frame = case.data(rows=60).set_axis(range(100, 160))
    fit = case.fit(frame)
    jackknife, refits = (
        fit.jackknife(),
        pd.DataFrame({i: case.fit(frame.drop(i)).params for i in frame.index[::6]}),
    )
    np.testing.assert_allclose(jackknife.params.loc[refits.columns], refits.T, atol=1e-8)
    np.testing.assert_allclose(jackknife.se, jackknife.params.std(ddof=0) * 59**0.5)
    np.testing.assert_allclose(jackknife.conf_int().T, stats.t.interval(0.95, 59, fit.params, jackknife.se))
    assert jackknife.converged.all()


def test_the_jackknife_deletes_one_copy_or_one_cluster():
    frame = COX.data(rows=60).assign(family=lambda rows: [f"f{i % 20}" for i in rows.index])
    weighted, plain = COX.fit(frame, weights="copies"), COX.fit(repeated(frame, frame["copies"]))
    np.testing.assert_allclose(weighted.jackknife().conf_int(), plain.jackknife().conf_int(), rtol=1e-7)
    np.testing.assert_allclose(weighted.jackknife(9).params, plain.jackknife(9).params, rtol=1e-7)
    without = COX.fit(frame, cluster="family").jackknife().params.loc["f7"]
    np.testing.assert_allclose(without, COX.fit(frame[frame["family"] != "f7"]).params, atol=1e-8)


def test_the_grouped_jackknife_estimates_the_same_variance():
    fit = COX.fit(COX.data(rows=140))
    variances = [fit.jackknife(10, seed=seed).se ** 2 for seed in range(40)]
    np.testing.assert_allclose(np.mean(variances, axis=0), fit.jackknife().se ** 2, rtol=0.25)
    np.testing.assert_allclose(fit.jackknife(140).se, fit.jackknife().se)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.bootstrap(2, method="wild"), "method='wild' is not available"),
        (lambda fit: fit.bootstrap(2, strata=True), "it has none"),
        (lambda fit: fit.bootstrap(2, strata="site"), r"strata=frame\['site'\]"),
        (lambda fit: fit.bootstrap(2, strata=[1, 2]), r"shape \(2,\)"),
        (lambda fit: fit.bootstrap(2, strata=np.arange(90) % 2), "cannot lie in several strata"),
        (lambda fit: fit.bootstrap(2, memory=0), "memory must be a positive number"),
        (lambda fit: fit.bootstrap(2, client="tcp://"), "client= must be a Dask client"),
        (lambda fit: fit.bootstrap(2, method="bayesian").conf_int(method="bca"), "need the ordinary"),
        (lambda fit: fit.bootstrap(2, method="multiplier").counts(0), "refits nothing"),
        (lambda fit: fit.jackknife(31), "the fit has 30"),
        (lambda fit: fit.jackknife(3).conf_int(method="percentile"), "use 'normal'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call(COX.fit(COX.data(), cluster=np.arange(90) // 3))


def test_a_fit_without_coefficients():
    fit = js.Cox("1").fit(COX.data(), COX.outcome)
    assert fit.jackknife(3).conf_int().shape == fit.bootstrap(3).conf_int(method="bca").shape == (0, 2)
