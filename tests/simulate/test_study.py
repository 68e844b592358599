"""The runner of simulation studies, and a quick check that the default intervals cover.

The models that are slow to compile have that check in their own files.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ..samples import COX, CURE, LEFT_COX, MAL, WEIBULL, ZERO_INFLATED, assert_covers, for_each

EFFECTS = 0.6, -0.5


@for_each(COX, LEFT_COX, ZERO_INFLATED, MAL, WEIBULL, CURE)
@pytest.mark.slow
def test_the_intervals_cover(case):
    truth = {ZERO_INFLATED: (-0.6, 0.5, *EFFECTS), MAL: (-0.6, 0.5, *EFFECTS), CURE: (0.6, -0.5, *EFFECTS)}
    truth[WEIBULL] = (-0.6, 0.5, *EFFECTS, 2, 3)
    assert_covers(
        case.model, partial(case.data, rows=140, decimals=6), case.outcome, truth.get(case, EFFECTS)
    )


@pytest.mark.slow
def test_the_intervals_of_reversed_hazards_cover():
    def draw(seed):
        return js.simulate.zero_inflated_reversed(140, seed=seed).assign(z=np.arange(140) % 2)

    model = js.ZeroInflatedReversedCox("x + z", zero="x")
    assert_covers(model, draw, js.left_censored("value", "censored"), (-0.3, 0.15, -0.05, 0))


def troubled(seed):
    frame = COX.data(seed)
    return {11: frame.assign(z=0.0), 12: frame.assign(z=1.0 * frame["exact"])}.get(seed, frame)


def test_a_study_is_its_fits_and_counts_the_failures():
    study = js.simulate.study(
        COX.model, troubled, COX.outcome, {("hazard", "z"): -0.3}, 9, seed=10, strata="site"
    )
    assert study.status[[10, 11, 12]].tolist() == ["converged", "refused", "diverged"]
    assert "9 data sets: 2 failed (1 refused, 1 diverged)" in repr(study)
    fits = [COX.fit(COX.data(seed), strata="site") for seed in (10, *range(13, 19))]
    errors, se = np.array([[fit.params.iloc[1] + 0.3, fit.se.iloc[1]] for fit in fits]).T
    expected = {"bias": errors.mean(), "sd": errors.std(ddof=1), "rmse": np.sqrt(errors @ errors / 7)}
    expected |= {"mean_se": se.mean(), "coverage": np.mean(np.abs(errors) < 1.96 * se)}
    assert study.summary().iloc[0][list(expected)].to_dict() == pytest.approx(expected)


def test_workers_and_a_measure_of_your_own():
    def measure(fit):
        return pd.DataFrame({"estimate": {"sum": fit.params.sum()}})

    with ThreadPoolExecutor(1) as pool:
        study = js.simulate.study(
            COX.model, COX.data, COX.outcome, [0.1], 5, measure=measure, client=pool, batch_size=2
        )
    assert study.results["estimate"].tolist() == [COX.fit(COX.data(seed)).params.sum() for seed in range(5)]
    assert study.summary()["coverage"].isna().all()


def test_refusals():
    with pytest.raises(ValueError, match="truth has 1 values"):
        js.simulate.study(COX.model, COX.data, COX.outcome, [0.6], 2)
    with pytest.raises(js.DataError, match=r"None of the 2 fits can be scored.*'w' is not in the data"):
        js.simulate.study(js.Cox("w"), COX.data, COX.outcome, [0.6], 2)


def test_a_fit_that_falls_back_to_other_terms_is_counted_and_so_is_its_warning():
    def draw(seed):
        return ZERO_INFLATED.data(seed).assign(**({} if seed else {"censored": False}))

    study = partial(js.simulate.study, ZERO_INFLATED.model, draw, ZERO_INFLATED.outcome, n=2)
    assert study((-0.6, 0.5, *EFFECTS)).status.tolist() == ["other terms", "converged"]
    by_label = study(pd.Series({("hazard", "z"): -0.5, ("hazard", "x"): 0.6}))
    assert (by_label.n_failed, by_label.n_doubtful, by_label.summary()["truth"]["hazard", "x"]) == (0, 1, 0.6)


@pytest.mark.slow
@pytest.mark.parametrize(("width", "shift"), [(0.8, 0.0), (1.35, 0.0), (1.0, 0.5)])
def test_that_check_sees_intervals_that_are_short_or_long_or_off_centre(width, shift):
    def spoilt(fit):
        centre, error = fit.params + shift * fit.se, width * fit.se
        return pd.DataFrame(
            {"estimate": centre, "se": error, "lower": centre - 1.96 * error, "upper": centre + 1.96 * error}
        )

    with pytest.raises(AssertionError):
        assert_covers(
            COX.model, partial(COX.data, rows=140, decimals=6), COX.outcome, EFFECTS, measure=spoilt
        )
