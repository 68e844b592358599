"""A Weibull baseline in each stratum: its columns and start, and its shape and scale in the user's units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..data.cells import listed
from ..data.sample import Sample
from ..data.strata import Strata
from ..engine.bounds import POSITIVE, Bounds
from ..engine.inference.coefficients import Reported
from ..engine.likelihood.weibull import LOG_TIME, POSITIVE_TIME, WeibullPredictors
from ..errors import DataError
from .predictor import Predictor
from .specification import Part

# Each stratum adds two dense columns.
MAX_STRATA = 100


@dataclass(frozen=True)
class WeibullAxis:
    weibull: WeibullPredictors
    # The mean and standard deviation of the logarithm of each stratum's exact values.
    centre: Float[np.ndarray, " strata"]
    spread: Float[np.ndarray, " strata"]
    # The exact values, at which the baseline is listed.
    time: Float[np.ndarray, " exact"]
    stratum: Int[np.ndarray, " exact"]

    @classmethod
    def of(cls, sample: Sample, weibull: WeibullPredictors, side: str) -> "WeibullAxis":
        if len(sample.strata) > MAX_STRATA:
            raise DataError(
                f"A Weibull baseline takes at most {MAX_STRATA} strata; found {len(sample.strata):,}."
            )
        response = sample.response
        exact = response.competing if weibull.number else response.exact
        assert exact is not None
        if (response.time[exact] == 0).any():
            raise DataError("An exact time of 0 is impossible under a Weibull baseline.")
        if side == "either":
            exact = exact | (response.left & (response.time > 0))
        time, stratum = response.time.compress(exact), sample.stratum.compress(exact)
        logs = [np.log(time.compress(stratum == each)) for each in range(len(sample.strata))]
        spread = np.array([each.std(ddof=1) if len(each) > 1 else 0.0 for each in logs])
        if (too_few := np.flatnonzero(~(spread > 1e-12))).size:
            where = (
                f" in each stratum, and these lack them: {listed(map(sample.strata.name, too_few.tolist()))}"
            )
            raise DataError(f"A Weibull baseline needs two distinct exact values{where * (len(spread) > 1)}.")
        return cls(weibull, np.array([each.mean() for each in logs]), spread, time, stratum)

    def designs(self, sample: Sample) -> dict[str, Float[np.ndarray, "rows strata"]]:
        return dict.fromkeys(
            (self.weibull.level, self.weibull.log_shape), np.eye(len(self.centre))[sample.stratum]
        )

    def data(self, time: Any, stratum: Any, xp: Any = np) -> dict[str, Any]:
        log_time = xp.log(xp.where(time > 0, time, 1.0))
        distance = xp.where(time > 0, self.sign * (log_time - self.centre[stratum]), 0.0)
        return {LOG_TIME: log_time, self.weibull.distance: distance, POSITIVE_TIME: time > 0}

    @property
    def sign(self) -> int:
        return -1 if self.weibull.reversed else 1

    def start(self, xp: Any = np) -> dict[str, Any]:
        """From the mean and variance of the logarithm of a Weibull variable."""
        return {
            self.weibull.level: np.full(len(self.centre), -np.euler_gamma),
            self.weibull.log_shape: xp.log(np.pi / 6**0.5 / self.spread),
        }

    def part(self, baselines: int) -> Part:
        function = "reversed hazard is (scale / t)" if self.weibull.reversed else "hazard is (t / scale)"
        return Part(
            self.weibull.part(baselines),
            None,
            f"the cumulative {function} ** shape at covariates of 0",
            runaway="the detected values do not fix a Weibull law",
        )

    @staticmethod
    def terms(strata: Strata) -> dict[str, Bounds]:
        names = [f"[{strata.name(stratum)}]" if strata.columns else "" for stratum in range(len(strata))]
        return {parameter + name: POSITIVE for parameter in ("shape", "scale") for name in names}

    def report(self, coefficients: dict[str, np.ndarray], hazard: Predictor) -> list[Reported]:
        """The logarithms of the shapes, and of the scales at covariates of 0."""
        name, identity = hazard.part.name, np.eye(len(self.centre))
        level, log_shape = self.weibull.level, self.weibull.log_shape
        to_zero = hazard.whitening.centre @ hazard.whitening.basis
        with np.errstate(over="ignore", invalid="ignore"):
            per_shape = self.sign * np.exp(-coefficients[log_shape])
            shift = (hazard.at_centre(coefficients) - coefficients[level]) * per_shape
            slopes = {
                name: per_shape[:, None] * to_zero,
                level: np.diag(-per_shape),
                log_shape: np.diag(-shift),
            }
        return [
            Reported(coefficients[log_shape], {log_shape: identity}),
            Reported(self.centre + shift, slopes),
        ]
