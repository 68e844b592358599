"""`AFTCure`, against the source's equations written with tables of rows by rows."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

import jaxsurv as js
from jaxsurv.engine.solvers import crossing
from jaxsurv.engine.solvers.solution import Status

from ...dense_cure import RIGHT, START_STOP
from ...drawn import blank_axes
from ...samples import assert_covers, assert_exports_for_cuda, repeated, short_follow_up, to_first_order

every_method = pytest.mark.parametrize("method", ["logrank", "gehan", "li_taylor"])


def aft(**options):
    return js.AFTCure("z1 + z2", **{"incidence": "z1"} | options)


def sample(seed=0, rows=140, **options):
    return js.simulate.aft_cure(rows, "B", seed=seed, **options)


def restated(frame, slopes, method="logrank", stratum=0):
    """The estimating function, the incidence, each row's chance of being susceptible, and the hazards."""
    x, event = frame[["z1", "z2"]].to_numpy(), frame.event.to_numpy()
    residual, stratum = np.log(frame.time.to_numpy()) - x @ slopes, np.broadcast_to(stratum, len(frame))
    # Whether row j is at risk at row i's residual.
    at_risk = (residual >= residual[:, None] - 1e-12) & (stratum == stratum[:, None])
    live, susceptible = (at_risk & event).any(axis=1), np.where(event, 1, 0.5)
    for _ in range(300):
        chance = pd.Series(susceptible).groupby(x[:, 0]).transform("mean").to_numpy()
        jumps = event / np.maximum(at_risk @ susceptible, 1)
        survival = np.exp(-jumps @ at_risk) * live
        susceptible = np.where(event, 1, chance * survival / (1 - chance + chance * survival))
    if method == "li_taylor":
        # Equation 2.10 with g(u) = u, the product-limit curve, and covariates centred among the susceptible.
        left = np.where(at_risk, 1 - jumps[:, None], 1).prod(axis=0)
        before = np.where(at_risk & ~np.eye(len(x), dtype=bool), 1 - jumps[:, None], 1).prod(axis=0)
        later = at_risk @ (residual * jumps * before)
        filled = np.where(event, residual, later / np.where(left > 0, left, 1))
        value = (x - np.average(x, 0, susceptible)).T @ (susceptible * filled)
    else:
        size = np.maximum(at_risk @ susceptible, 1)
        value = (event * (size if method == "gehan" else 1)) @ (
            x - (at_risk * susceptible) @ x / size[:, None]
        )
    return value, chance, susceptible, jumps


@every_method
def test_the_estimate_is_a_crossing_of_the_sources_function(method):
    for seed in range(3):
        frame = sample(seed)
        fit = aft(method=method).fit(frame, RIGHT)
        slopes, root = fit.params["latency"].to_numpy(), np.linalg.cholesky(fit.cov.loc["latency", "latency"])
        _, chance, susceptible, _ = restated(frame, slopes, method)
        np.testing.assert_allclose(1 - fit.predict_cure(frame), chance, atol=1e-6)
        np.testing.assert_allclose(1 - fit.posterior_cure(), susceptible, atol=1e-6)
        # Zero is an average of the function's values on a circle of a twentieth of a standard error.
        angles = np.linspace(0, 2 * np.pi, 12, endpoint=False)
        circle = 0.05 * root @ [np.cos(angles), np.sin(angles)]
        values = np.array([restated(frame, slopes + move, method)[0] for move in circle.T]).T
        assert nnls(np.vstack([values / values.std(), np.ones(12)]), [0, 0, 1])[1] < 1e-6


def test_gehans_estimate_of_a_shift_is_hodges_and_lehmanns():
    frame = sample(rows=130).query("event")
    fit = js.AFTCure("z1", incidence=None, scale="identity", method="gehan").fit(frame, RIGHT)
    differences = np.subtract.outer(*(frame.time[frame.z1 == level].to_numpy() for level in (1, 0)))
    assert fit.params.iloc[0] == pytest.approx(np.median(differences), abs=0.03 * fit.se.iloc[0])


def test_li_and_taylors_estimate_without_censoring_is_least_squares_with_whites_errors():
    frame = sample(rows=130).query("event")
    with pytest.warns(js.ConvergenceWarning, match="No row of 'time' is censored"):
        fit = js.AFTCure("z1", method="li_taylor").fit(frame, RIGHT)
    groups = np.log(frame.time).groupby(frame.z1)
    assert fit.params.iloc[0] == pytest.approx(groups.mean().diff()[1], rel=1e-9)
    assert fit.se.iloc[0] == pytest.approx(np.sqrt((groups.var(ddof=0) / groups.size()).sum()), rel=1e-9)


def test_strata_have_their_own_errors():
    frame = sample().assign(site=lambda frame: frame.index % 2)
    fit = aft().fit(frame, RIGHT, strata="site")
    susceptible = restated(frame, fit.params["latency"].to_numpy(), stratum=frame.site.to_numpy())[2]
    np.testing.assert_allclose(1 - fit.posterior_cure(), susceptible, atol=1e-6)
    slower = frame.assign(time=frame.time * np.where(frame.site, 0.1, 1))
    other = aft().fit(slower, RIGHT, strata="site")
    np.testing.assert_allclose(other.params, fit.params, atol=1e-8)
    np.testing.assert_allclose(other.predict_survival(frame[1:2], 0.2), fit.predict_survival(frame[1:2], 2))


@pytest.mark.parametrize("scale", ["log", "identity"])
def test_order_units_and_weights(scale):
    frame = sample(rows=70).assign(copies=lambda frame: frame.index % 2 + 1)
    fit = aft(scale=scale).fit(frame, RIGHT, weights="copies")
    other = repeated(frame, frame.copies)[::-1].assign(
        time=lambda f: f.time * 1e6, z2=lambda f: 5 + f.z2 / 100
    )
    refit, stretch = aft(scale=scale).fit(other, RIGHT), 1 if scale == "log" else 1e6
    for found, expected in [(refit.params, fit.params), (refit.se, fit.se)]:
        np.testing.assert_allclose(found, expected * [1, 1, stretch, 100 * stretch], rtol=1e-6)


def test_curves_shift_along_the_residuals():
    frame = sample()
    fit = aft().fit(frame, RIGHT)
    slopes, times = fit.params["latency"].to_numpy(), frame.time.to_numpy()
    _, chance, _, jumps = restated(frame, slopes)
    stretch = np.exp(frame[["z1", "z2"]].to_numpy() @ slopes)
    at_zero, asked = times / stretch, times / stretch[:, None]
    own = np.exp(-((at_zero <= asked[..., None]) @ jumps)) * (asked <= at_zero[frame.event].max())
    np.testing.assert_allclose(fit.predict_survival(frame, times, susceptible=True), own, atol=1e-6)
    np.testing.assert_allclose(fit.predict_cdf(frame, times), chance[:, None] * (1 - own), atol=1e-6)
    np.testing.assert_allclose(fit.baseline.time, np.sort(at_zero[frame.event]))
    median = fit.baseline.time[fit.baseline.survival <= 0.5].min()
    np.testing.assert_allclose(fit.predict_quantile(frame, susceptible=True)[0.5], median * stretch)
    assert fit.predict_quantile(frame[:1], [0, 0.99]).iloc[0].tolist() == [0, np.inf]
    assert np.isnan(fit.loglik)


@pytest.mark.slow
@short_follow_up
def test_the_intervals_cover():
    """The design in which the pivotal intervals of Kor (2010, Table 2A) cover 84% of the time."""
    assert_covers(aft(), partial(js.simulate.aft_cure, 200, latency=(0.8, 3)), RIGHT, (0, 0.5, 0.8, 3), n=100)


def test_both_resamplings_agree_with_the_sandwich_and_a_replicate_is_a_refit():
    frame = sample(rows=280)
    fit = aft().fit(frame, RIGHT)
    replicates, pivotal = fit.bootstrap(300), fit.pivotal(300)
    np.testing.assert_allclose(replicates.se, fit.se, rtol=0.2)
    np.testing.assert_allclose(pivotal.se, fit.se[["latency"]], rtol=0.2)
    np.testing.assert_allclose(pivotal.params.mean(), fit.params[["latency"]], atol=0.05)
    pd.testing.assert_frame_equal(fit.pivotal(5).params, pivotal.params[:5])
    for number in range(5):
        refit = aft().fit(frame, RIGHT, weights=replicates.counts(number))
        assert (np.abs(replicates.params.loc[number] - refit.params) < 0.1 * fit.se).all()


def test_a_replicate_that_loses_a_levels_events_fails():
    frame = sample().assign(z2=lambda frame: 1.0 * frame.index.isin(frame.index[frame.event][:2]))
    with pytest.warns(js.ConvergenceWarning) as caught:
        replicates = aft().fit(frame, RIGHT).bootstrap(30)
    assert "no estimate for" in str(caught[-1].message)
    lost = [replicates.counts(number) @ frame.z2 == 0 for number in range(30)]
    assert any(lost)
    assert replicates.params["latency"]["z2"].isna().tolist() == lost


def test_the_residual_process_is_the_sources():
    frame = sample()
    fit = aft().fit(frame, RIGHT)
    slopes, x, check = fit.params["latency"].to_numpy(), frame[["z1", "z2"]].to_numpy(), fit.check(50)
    _, _, susceptible, jumps = restated(frame, slopes)
    residual = np.log(frame.time.to_numpy()) - x @ slopes
    grid = np.sort(residual[frame.event])[:, None]
    martingales = frame.event.to_numpy() * (residual <= grid)
    martingales = martingales - susceptible * ((residual <= np.minimum(grid, residual)[..., None]) @ jumps)
    np.testing.assert_allclose(check.process.index, grid[:, 0], atol=1e-9)
    np.testing.assert_allclose(check.process, martingales @ x / np.sqrt(len(frame)), atol=1e-6)
    drawn = [line.get_ydata() for line in js.plot.residual_process(check, "z2", ax=blank_axes()).lines[:-1]]
    np.testing.assert_array_equal(drawn, [*check.paths["z2"].to_numpy().T, check.process["z2"]])
    for term, paths in [(term, check.paths[term]) for term in ("z1", "z2")]:
        assert check.p_values[term] == (paths.abs().max() >= check.process[term].abs().max()).mean()
        # The slopes undo the push, so each path comes home.
        assert paths.iloc[-1].std() < 0.1 * paths.std(axis=1).max()


@pytest.mark.slow
def test_the_check_picks_the_true_scale():
    tables = [aft().fit(js.simulate.aft_cure(200, seed=seed), RIGHT).compare_scales(50) for seed in range(25)]
    assert sum(table.chosen["log"] for table in tables) >= 24
    assert sum(table.p_value["log"] < 0.05 for table in tables) <= 2
    frame = sample(rows=280, latency=(0, 0)).assign(time=lambda frame: frame.time + 4 * frame.z2)
    assert aft().fit(frame, RIGHT).compare_scales(50).chosen.to_dict() == {"log": False, "identity": True}


def test_heavy_ties_converge_with_a_warning():
    frame = js.simulate.aft_cure(280).assign(time=lambda frame: np.ceil(frame.time / 2))
    with pytest.warns(js.ConvergenceWarning, match="jumps by .* many tied times"):
        fit = aft().fit(frame, RIGHT)
    assert fit.converged
    assert "Many events are tied" in fit.summary()


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: jnp.floor(x - 0.25) + 0.9, (Status.CONVERGED, 0.25)),
        (lambda x: jnp.abs(jnp.floor(x)) + 0.5, (Status.STEP_LIMIT, None)),
        (lambda x: x * jnp.nan, (Status.NOT_FINITE, None)),
    ],
    ids=["steps over zero", "never reaches zero", "not a number"],
)
def test_a_crossing_is_reported_only_where_there_is_one(function, expected):
    with jax.enable_x64(True):
        metric = crossing.Metric(jnp.eye(2), jnp.eye(2))
        end = crossing.find_crossing(lambda x, _: (function(x), None), jnp.array([7.3, -4.0]), None, metric)
    assert end.status == expected[0]
    if expected[1]:
        np.testing.assert_allclose(end.place, expected[1], atol=0.05)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda frame: aft(scale="sqrt"), "scale='sqrt'"),
        (lambda frame: aft(method="ml"), "method='ml'"),
        (lambda frame: aft().fit(frame, START_STOP), "cannot honour id="),
        (lambda frame: aft().fit(frame, js.right_censored("time", "event", "z2")), "cannot honour entry="),
        (lambda frame: aft().fit(frame, RIGHT, solver="em"), "cannot honour solver="),
        (lambda frame: aft().fit(frame.assign(time=frame.time * (frame.index != 3)), RIGHT), "0 in row 3"),
        (
            lambda frame: aft().fit(frame.assign(z2=frame.z2 * ~frame.event), RIGHT),
            "Among the events, 'z2' of",
        ),
        (lambda frame: js.AFTCure("1").fit(frame, RIGHT), "no slope"),
        (lambda frame: aft().fit(frame, RIGHT).predict_cdf(frame, 1, path=True), "cannot honour path="),
    ],
)
def test_refusals(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt(sample())


@pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
def test_a_plateau_in_time_is_not_enough():
    """The slow group has the late censored times, but the fast group's event at 20 is later for its group."""
    times = np.linspace(1, 5, 30)
    fast = pd.DataFrame({"time": [*times, 20, *[15] * 20], "event": [1] * 31 + [0] * 20, "z1": 0})
    slow = pd.DataFrame({"time": [*10 * times, *[100] * 20], "event": [1] * 30 + [0] * 20, "z1": 1})
    summary = js.AFTCure("z1").fit(pd.concat([fast, slow]), RIGHT).summary()
    assert "on the axis of residuals, no subject" in " ".join(summary.split())


@pytest.mark.filterwarnings("ignore:The weights are not all whole")
@pytest.mark.parametrize("weight", [1 / 140, 2.5])
def test_the_scale_of_the_weights_moves_only_the_standard_errors(weight):
    frame = sample()
    fit, other = aft().fit(frame, RIGHT), aft().fit(frame, RIGHT, weights=np.full(140, weight))
    assert (np.abs(other.params - fit.params) < 0.05 * fit.se).all()
    np.testing.assert_allclose(to_first_order(other).se * np.sqrt(weight), to_first_order(fit).se, rtol=0.03)
    assert other.check(100).p_value == pytest.approx(fit.check(100).p_value, abs=0.1)


def test_influence_is_the_slope_of_refits_over_many_steps():
    frame = sample(rows=280)
    fit, changes = aft().fit(frame, RIGHT), np.random.default_rng(0).uniform(-0.9, 0.9, (25, 280))
    refits = [
        [aft().fit(frame, RIGHT, sampling_weights=1 + side * each).params for side in (1, -1)]
        for each in changes
    ]
    moves = np.array([(up - down) / 2 for up, down in refits])
    predicted = changes @ fit.influence().to_numpy()
    # The steps scatter the refits about the line, so the check is of its slope.
    slopes, squares = (moves * predicted).sum(axis=0), (predicted**2).sum(axis=0)
    np.testing.assert_allclose(slopes / squares, 1, atol=0.15)


def test_the_errors_of_curves_are_those_of_the_bootstrap():
    frame, times = sample(), [1.0, 3.0]
    fit = aft().fit(frame, RIGHT)
    band, replicates = (
        fit.predict_survival_interval(frame[:3], times, n=20, seed=4),
        fit.bootstrap(20, seed=4),
    )
    refits = [aft().fit(repeated(frame, replicates.counts(i)), RIGHT) for i in range(20)]
    errors = np.sqrt(
        np.mean([(each.predict_survival(frame[:3], times) - band.estimate) ** 2 for each in refits], 0)
    )
    reach = np.log(np.log(band.lower) / np.log(band.estimate)) / 1.959964
    np.testing.assert_allclose(-reach * band.estimate * np.log(band.estimate), errors, rtol=0.1)
    table = fit.baseline_interval(n=20)
    np.testing.assert_allclose(
        table[["time", "cumulative_hazard"]], fit.baseline[["time", "cumulative_hazard"]]
    )


def test_inference_that_a_rank_estimate_lacks():
    fit = aft().fit(sample(), RIGHT)
    with pytest.warns(js.ConvergenceWarning, match="delete-one jackknife is unreliable"):
        fit.jackknife()
    with pytest.raises(ValueError, match="maximises no likelihood"):
        fit.profile_conf_int()
    with pytest.raises(ValueError, match=r"Use fit.check\(\)"):
        fit.proportional_hazards_test()


def test_the_programs_export_for_cuda():
    assert_exports_for_cuda(aft().fit(sample(), RIGHT))
