"""The test of sufficient follow-up, and the check of a transformation."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import kstest

import jaxsurv as js

from ...drawn import blank_axes
from ...samples import assert_survives_saving, repeated

RIGHT = js.right_censored("time", event="event")
PLAIN = js.MixtureCure("1", incidence=None, ties="breslow")
FEW = pd.DataFrame(
    {"time": [1, 2, 3, 4, 5, 6, 7, 8.0], "event": [1, 1, 1, 0, 1, 0, 0, 0], "arm": [*"abab", *"baba"]}
)


def test_follow_up_on_paper():
    """The stretches are (2, 5] and (5, 8]. Arm a has (-2, 3] and (3, 8], and arm b (3, 5] and (5, 7]."""
    table = PLAIN.fit(FEW, RIGHT, strata="arm").follow_up_test()
    assert list(table.index) == ["(all)", "arm=a", "arm=b"]
    np.testing.assert_allclose(
        table, [[5, 8, 2, 15, 6, 15 / 21], [3, 8, 2, 10, 8, 10 / 18], [5, 7, 1, 5, 2, 1]]
    )


def test_follow_up_counts_time_at_risk_from_entry_and_subjects_by_their_weights():
    frame = FEW.assign(entry=[0, 0, 0, 0, 0, 4, 6, 0], copies=[1, 1, 3, 1, 1, 1, 1, 2])
    outcome = js.right_censored("time", event="event", entry="entry")
    fit = PLAIN.fit(frame, outcome, weights="copies")
    np.testing.assert_allclose(fit.follow_up_test(), [[5, 8, 4, 15, 8, (15 / 23) ** 3]])
    np.testing.assert_allclose(
        PLAIN.fit(repeated(frame, frame["copies"]), outcome).follow_up_test(), fit.follow_up_test()
    )
    sampled = PLAIN.fit(frame, outcome, sampling_weights="copies").follow_up_test()
    assert sampled["p_value"].item() == pytest.approx(15 / 23)
    assert_survives_saving(fit, lambda each: each.follow_up_test())


def test_no_plateau_is_no_evidence():
    assert PLAIN.fit(FEW[:5], RIGHT).follow_up_test()["p_value"].item() == 1


@pytest.mark.filterwarnings("ignore:Column 'arm' has only 2 clusters")
def test_what_the_test_of_follow_up_refuses():
    with pytest.raises(js.DataError, match="which 'arm' is not"):
        PLAIN.fit(FEW, RIGHT).follow_up_test("arm")
    with pytest.raises(ValueError, match="cannot honour cluster="):
        PLAIN.fit(FEW, RIGHT, cluster="arm").follow_up_test()


@pytest.mark.slow
@pytest.mark.parametrize("is_fixed", [False, True])
def test_follow_up_keeps_its_level_when_events_go_on(is_fixed):
    """The original p-value, about exp(-events), is below 5% in over a quarter of these samples."""
    tables = []
    for generator in map(np.random.default_rng, range(400)):
        time, end = generator.exponential(size=200), 1.0 if is_fixed else generator.random(200)
        frame = pd.DataFrame({"time": np.minimum(time, end), "event": time <= end})
        tables.append(PLAIN.fit(frame, RIGHT).follow_up_test())
    assert 0.015 < (pd.concat(tables)["p_value"] < 0.05).mean() < 0.08


def odds(ties="breslow"):
    return js.MixtureCure("z1 + z2", "z1", "po", ties=ties)


@pytest.mark.parametrize("ties", ["breslow", pytest.param("grouped", marks=pytest.mark.slow)])
@pytest.mark.filterwarnings("ignore:Follow-up looks too short")
def test_the_process_is_the_score_of_the_sample_censored_at_each_time(ties):
    frame = js.simulate.mixture_cure(150, seed=2).assign(site=np.arange(150) % 2)
    frame = frame.assign(time=np.ceil(4 * frame["time"]) / 4, entry=0.1 + 0.25 * (frame.index % 3))
    frame = frame.query("time > entry")
    fit = odds(ties).fit(frame, js.right_censored("time", event="event", entry="entry"), strata="site")
    covariates, process = frame[["z1", "z2"]].to_numpy(), fit.check(2).process
    susceptible = expit(fit.params["incidence"] @ np.array([np.ones(len(frame)), frame["z1"]]))
    jumps, own = fit.baseline, frame["site"].to_numpy()[:, None] == fit.baseline["site"].to_numpy()
    last = frame["site"].map(jumps.groupby("site")["time"].max()).to_numpy()

    def logliks(predictor, end):
        def latency(time):
            passed = own & (jumps["time"].to_numpy() <= time[:, None])
            return 1 / (1 + np.exp(predictor) * np.where(passed, jumps["jump"], 0).sum(axis=1))

        def survival(time):
            is_cured = (time > last) & (end >= last)
            return 1 - susceptible + susceptible * np.where(is_cured, 0, latency(np.minimum(time, end)))

        time, event = frame["time"].to_numpy(), frame["event"] & (frame["time"] <= end)
        seen = (
            np.exp(predictor) * latency(time) ** 2
            if ties == "breslow"
            else latency(time - 0.1) - latency(time)
        )
        return np.log(np.where(event, seen, survival(time)) / survival(frame["entry"].to_numpy()))

    linear, centred = (
        covariates @ fit.params["latency"].to_numpy(),
        covariates - frame.groupby("site")[["z1", "z2"]].transform("mean"),
    )
    expected = [
        (logliks(linear + 1e-5, end) - logliks(linear - 1e-5, end)) @ centred / 2e-5 for end in process.index
    ]
    assert len(process) > 10
    np.testing.assert_allclose(process * np.sqrt(len(frame)), expected, atol=1e-6)


@pytest.mark.slow
def test_without_cure_the_paths_have_the_variance_of_lin_wei_and_ying():
    frame = js.simulate.mixture_cure(120, transform="ph", seed=1)
    fit = js.MixtureCure("z2", incidence=None, ties="breslow").fit(frame, RIGHT)
    check, (time, event, z) = fit.check(40_000), (frame[name].to_numpy() for name in ("time", "event", "z2"))
    times = np.sort(time[event])
    shares = (time[:, None] >= times) * np.exp(fit.params.item() * z)[:, None]
    shares /= shares.sum(axis=0)
    apart = z[:, None] - z @ shares
    scores, information = (
        (apart * ((time[:, None] == times) - shares)).cumsum(1),
        (apart**2 * shares).sum(0).cumsum(),
    )
    influence = (scores - scores[:, -1:] * information / information[-1])[
        :, times.searchsorted(check.process.index)
    ]
    np.testing.assert_allclose(check.process["z2"] * np.sqrt(120), influence.sum(axis=0), atol=1e-7)
    np.testing.assert_allclose(check.paths.std(axis=1), np.sqrt((influence**2).mean(axis=0)), rtol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
def test_the_check_of_a_true_model_has_uniform_p_values():
    fits = (odds().fit(js.simulate.mixture_cure(300, seed=seed), RIGHT) for seed in range(120))
    assert kstest([fit.check(400).p_value for fit in fits], "uniform").pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["ph", "po"])
def test_the_check_chooses_the_true_transformation(transform):
    fit = odds().fit(js.simulate.mixture_cure(6000, transform=transform), RIGHT)
    table = fit.compare_transforms()
    assert table["chosen"].idxmax() == transform
    assert table["p_value"].min() < 0.005 < table["p_value"].max()
    assert table["p_value"]["po"] == fit.check().p_value


def test_the_check_counts_copies_and_is_saved_and_drawn():
    frame = js.simulate.mixture_cure(100, seed=2).assign(copies=1 + np.arange(100) % 2)
    fit = odds().fit(frame, RIGHT, weights="copies")
    check, other = fit.check(5000), odds().fit(repeated(frame, frame["copies"]), RIGHT).check(5000)
    np.testing.assert_allclose(check.process, other.process, atol=1e-8)
    np.testing.assert_allclose(check.paths.std(axis=1), other.paths.std(axis=1), rtol=0.05)
    assert_survives_saving(fit, lambda each: each.check(5).paths)
    assert js.plot.residual_process(check, ax=blank_axes()).get_xlabel() == "time"
    for transforms, message in (
        ("po", "must be a list"),
        (["po", "po"], "one name"),
        (["odds"], "not available"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.compare_transforms(transforms)
    with pytest.raises(ValueError, match="no covariate"):
        PLAIN.fit(FEW, RIGHT).check()
