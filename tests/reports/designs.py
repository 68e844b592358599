"""Every kind of model, on one small table."""

import warnings
from dataclasses import dataclass, field

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ..samples import COX, CURE, DELAYED, LEFT, RIGHT, ZERO_INFLATED

quietly = pytest.mark.filterwarnings(
    "ignore:The data cannot fix the mean",
    "ignore:Follow-up looks too short",
    "ignore:The curve is asked for beyond",
    "ignore:.* only 2 clusters",
    "ignore:The data do not say where",
)
NEW = pd.DataFrame({"x": [-0.5, 0.2, 1.0], "z": [0.0, 1.0, 1.0], "site": ["south", "north", "south"]})
TIMES = [1.3, 2.6]


def _tables():
    random = np.random.default_rng(0)
    right, cure, left, other = (
        case.data(seed, 200, 4)
        for case, seed in ((COX, 0), (CURE, 0), (ZERO_INFLATED, 0), (ZERO_INFLATED, 1))
    )
    for each in right, cure:
        rival = random.exponential(9, 200)
        each["ended"], each["first"] = np.minimum(each["time"], rival), each["exact"] & (each["time"] < rival)
        each["second"] = rival < each["time"]
    right["lower"], right["upper"] = (
        right["time"] * random.random(200) - 1,
        right["time"] + random.exponential(3, 200),
    )
    right["before"] = right["exact"] & (right["copies"] == 1)
    cure["from"], cure["until"] = np.floor(cure["time"]), (np.floor(cure["time"]) + 1).where(cure["exact"])
    return right, cure, left.assign(time2=other["time"], censored2=other["censored"])


def excess(eta, baseline, row):
    """It reads the time, besides its baseline."""
    return -jnp.exp(eta["hazard"]) * baseline - 0.02 * row.time


def frailty(eta, baseline, row):
    return -2 * jnp.log1p(jnp.exp(eta["hazard"]) * baseline / 2)


def log_logistic(eta, baseline, row):
    return -jnp.log1p((row.time / jnp.exp(eta["scale"])) ** eta["shape"])


class HeldSpline(js.SplineBaseline):
    """Its knots do not follow the weights, as they do not in influences and replicates."""

    def _knots(self, placing):
        return np.log([[0.7, 2.5, 6.0]])


@dataclass(frozen=True)
class Design:
    name: str
    model: object
    frame: pd.DataFrame
    outcome: object
    # Besides a curve and a restricted mean.
    others: tuple[str, ...] = ()
    options: dict = field(default_factory=dict)
    which: dict = field(default_factory=dict)

    def fit(self, frame=None, **options):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Follow-up looks too short")
            return self.model.fit(
                self.frame if frame is None else frame, self.outcome, **self.options | options
            )

    @property
    def quantities(self):
        timed = "survival", "restricted_mean", "cumulative_incidence"
        return {
            name: TIMES if name in timed else None for name in ("survival", "restricted_mean", *self.others)
        }


right, cure, left = _tables()
_BOTH, _STATUS = (
    (LEFT, js.left_censored("time2", "censored2")),
    js.doubly_censored("time", "before", "censored"),
)
_STEPS, _WEIBULL = (
    js.ZeroInflatedCox("x + z", "z", ties="breslow"),
    js.ZeroInflatedCox("x + z", "z", baseline="weibull"),
)
_RISKS, _ZEROS = js.competing_risks("ended", "first", "second"), ("zero", "mean")
DESIGNS = {
    each.name: each
    for each in (
        Design("cure", js.MixtureCure("x + z", "x + z", ties="breslow"), cure, RIGHT, ("cure",)),
        Design("zeros", _STEPS, left, LEFT, _ZEROS),
        Design(
            "dependent",
            js.DependentCensoringCure("x + z", "z", "x"),
            cure,
            _RISKS,
            ("cure", "cumulative_incidence"),
        ),
        Design(
            "efron",
            js.Cox("x + z", ties="efron"),
            right.round({"time": 1}),
            RIGHT,
            options={"strata": "site"},
        ),
        Design("delayed", js.Cox("x + z + offset(x * x / 9)", ties="breslow"), right.round(3), DELAYED),
        Design(
            "grouped",
            js.MixtureCure("x + z", "z", ties="grouped"),
            cure.assign(time=np.ceil(2 * cure["time"]) / 2),
            RIGHT,
        ),
        Design("left-cox", js.Cox("x + z", ties="breslow"), left, LEFT, ("mean",)),
        Design("reversed", js.ZeroInflatedReversedCox("x + z", "z", ties="breslow"), left, LEFT, _ZEROS),
        Design("weibull", _WEIBULL, left, LEFT, _ZEROS, {"strata": "site"}),
        Design(
            "spline",
            js.MixtureCure("x + z", "z", baseline=HeldSpline("latency")),
            cure,
            RIGHT,
            ("cure",),
        ),
        Design("estimated-r", js.MixtureCure("x + z", None, js.BoxCox(), ties="grouped"), right, RIGHT),
        Design(
            "visits",
            js.MixtureCure("x + z", "z", ties="grouped"),
            cure.query("until != until | until < 7"),
            js.interval_censored("from", "until"),
            ("cure",),
        ),
        Design(
            "truncated",
            js.DoublyTruncatedCox("x + z", "ipw", ties="breslow"),
            right,
            js.doubly_truncated("time", "lower", "upper"),
            ("mean",),
        ),
        Design(
            "pair",
            js.BivariateZeroInflated(_STEPS, _STEPS, js.Frank()),
            left,
            _BOTH,
            _ZEROS,
            which={"margin": 2},
        ),
        Design(
            "joint",
            js.BivariateZeroInflated(_WEIBULL, _WEIBULL, js.Frank(), "joint"),
            left,
            _BOTH,
            _ZEROS,
            which={"margin": 2},
        ),
        Design(
            "own-steps",
            js.RowModel(None, {"hazard": "x + z"}, js.StepBaseline("hazard"), log_survival=frailty),
            right,
            RIGHT,
        ),
        Design(
            "own-smooth",
            js.RowModel(None, {"hazard": "x + z"}, js.WeibullBaseline("hazard"), log_survival=excess),
            right,
            RIGHT,
            ("mean",),
        ),
        Design(
            "own-law",
            js.RowModel(
                None,
                {"scale": "x + z"},
                parameters={"shape": js.Parameter(lower=0)},
                log_survival=log_logistic,
            ),
            right,
            RIGHT,
            ("mean",),
        ),
        Design("aft-weibull", js.AFTCure("x + z", "z", baseline="weibull"), cure, RIGHT, ("cure",)),
        Design("modified", js.ModifiedCox("x + z"), right, _STATUS),
        Design("modified-left", js.ModifiedCox("x + z", "left"), right, _STATUS),
        Design("aft", js.AFTCure("x + z", "z"), cure, RIGHT, ("cure",)),
        Design("shift", js.AFTCure("x + z", None, "identity"), right, RIGHT),
    )
}
# Their errors are not the derivatives of their curves.
APPROXIMATE = "modified", "modified-left", "aft", "shift"


def designs(quick=("cure",), without=(), only=DESIGNS):
    marked = (
        pytest.param(DESIGNS[name], marks=() if name in quick else pytest.mark.slow, id=name)
        for name in only
        if name not in without
    )
    return pytest.mark.parametrize("design", list(marked))
