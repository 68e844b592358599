"""The fit of a linear model by likelihood, as users meet it."""

from dataclasses import replace

import numpy as np
import numpy.typing as npt
import pandas as pd

from ...engine.likelihood.law import CumulativeHazard
from ...results.bands import Coverage
from ...results.baselines import warn_if_baseline_unconverged
from ...results.curve_intervals import with_log_ends
from ...results.curves import Designs, read_times
from ...results.hazards import hazards_of
from ...results.timed_curves import TimedCurves
from ..cure.fit import CureFit
from ..cure.law import Cure


class SmoothAFTFit(CureFit):
    _curves_type = TimedCurves

    @property
    def baseline(self) -> pd.DataFrame:
        """The curve of the susceptible at covariates of 0, at evenly spaced quantiles of the data's times."""
        (curves, _), times = self._at_zero(), np.unique(self._fitted.milestones)
        (cumulative,) = curves.grid(times).values(self._fitted.specification.on_free_scales(curves.curve))
        table = pd.DataFrame({"time": times, "hazard": hazards_of(curves, times)[0]})
        return table.assign(cumulative_hazard=cumulative, survival=np.exp(-cumulative))

    def baseline_interval(
        self,
        times: npt.ArrayLike | None = None,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The cumulative hazard of `baseline`, with ``lower`` and ``upper``."""
        coverage, (curves, designs) = Coverage(level, simultaneous, n, seed), self._at_zero()
        asked = np.unique(self._fitted.milestones) if times is None else read_times(times).to_numpy()
        value, lower, upper = with_log_ends(
            self._errors(coverage).of_survival(curves, 0, asked)(designs), coverage
        )
        return pd.DataFrame({"time": asked, "cumulative_hazard": value, "lower": lower, "upper": upper})

    def _at_zero(self) -> tuple[TimedCurves, Designs]:
        """The cumulative hazard of a susceptible subject whose covariates are 0, and the solver's columns."""
        warn_if_baseline_unconverged(fitted := self._fitted)
        latency, law = fitted.predictors["latency"], fitted.specification.curve.law
        designs = {"latency": latency.to_user[latency.intercept] / latency.part.unit}
        curve = CumulativeHazard(law.susceptible if isinstance(law, Cure) else law)
        return replace(TimedCurves.given(fitted, np.zeros(1, int), designs), curve=curve), designs
