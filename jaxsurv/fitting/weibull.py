"""A Weibull baseline in each stratum: its columns and start, and its shape and scale in the user's units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.cells import listed
from ..data.sample import Sample
from ..data.strata import Strata
from ..errors import DataError
from ..inference.coefficients import Reported
from ..likelihood.bounds import POSITIVE, Bounds
from ..likelihood.weibull import LEVEL, LOG_SHAPE
from ..specification import Part
from .predictor import Predictor

# Each stratum adds two dense columns.
MAX_STRATA = 100
PART = Part(
    "baseline",
    None,
    "the cumulative hazard is (t / scale) ** shape at covariates of 0",
    runaway="the detected values do not fix a Weibull law",
)


@dataclass(frozen=True)
class WeibullAxis:
    # The mean and standard deviation of the logarithm of each stratum's exact values.
    centre: Float[np.ndarray, " strata"]
    spread: Float[np.ndarray, " strata"]
    # The exact values, at which the baseline is listed.
    time: Float[np.ndarray, " exact"]
    stratum: Int[np.ndarray, " exact"]

    @classmethod
    def of(cls, sample: Sample) -> "WeibullAxis":
        if len(sample.strata) > MAX_STRATA:
            raise DataError(
                f"A Weibull baseline takes at most {MAX_STRATA} strata; found {len(sample.strata):,}."
            )
        exact = sample.response.exact
        time, stratum = sample.response.time[exact], sample.stratum[exact]
        logs = pd.Series(np.log(time)).groupby(stratum)
        spread = logs.std().reindex(range(len(sample.strata))).to_numpy()
        if (too_few := np.flatnonzero(~(spread > 1e-12))).size:
            where = (
                f" in each stratum, and these lack them: {listed(map(sample.strata.name, too_few.tolist()))}"
            )
            raise DataError(f"A Weibull baseline needs two distinct exact values{where * (len(spread) > 1)}.")
        return cls(logs.mean().to_numpy(), spread, time, stratum)

    def designs(self, sample: Sample) -> dict[str, Float[np.ndarray, "rows strata"]]:
        return dict.fromkeys((LEVEL, LOG_SHAPE), np.eye(len(self.centre))[sample.stratum])

    def data(self, sample: Sample) -> dict[str, np.ndarray]:
        time = sample.response.time
        log_time = np.log(np.where(time > 0, time, 1.0))
        centred = np.where(time > 0, log_time - self.centre[sample.stratum], 0.0)
        return {"log_time": log_time, "centred_log_time": centred, "positive": time > 0}

    @property
    def start(self) -> dict[str, Float[np.ndarray, " strata"]]:
        """From the mean and variance of the logarithm of a Weibull variable."""
        return {
            LEVEL: np.full_like(self.centre, -np.euler_gamma),
            LOG_SHAPE: np.log(np.pi / 6**0.5 / self.spread),
        }

    @staticmethod
    def terms(strata: Strata) -> dict[str, Bounds]:
        names = [f"[{strata.name(stratum)}]" if strata.columns else "" for stratum in range(len(strata))]
        return {parameter + name: POSITIVE for parameter in ("shape", "scale") for name in names}

    def report(self, coefficients: dict[str, np.ndarray], hazard: Predictor) -> list[Reported]:
        """The logarithms of the shapes, and of the scales at covariates of 0."""
        name, identity = hazard.part.name, np.eye(len(self.centre))
        to_zero = hazard.whitening.centre @ hazard.whitening.basis
        with np.errstate(over="ignore", invalid="ignore"):
            per_shape = np.exp(-coefficients[LOG_SHAPE])
            shift = (to_zero @ coefficients[name] - coefficients[LEVEL]) * per_shape
            slopes = {
                name: per_shape[:, None] * to_zero,
                LEVEL: np.diag(-per_shape),
                LOG_SHAPE: np.diag(-shift),
            }
        return [
            Reported(coefficients[LOG_SHAPE], {LOG_SHAPE: identity}),
            Reported(self.centre + shift, slopes),
        ]
