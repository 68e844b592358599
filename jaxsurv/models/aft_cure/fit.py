"""The fit of an accelerated failure time or location-shift cure model, as users meet it."""

from dataclasses import dataclass

import pandas as pd

from ...data.cells import refuse
from ...errors import ConvergenceWarning, warn
from ...results.doubts import find_doubts
from ...results.fit import needs_rows
from ...results.replicates import Replicates
from ..cure.fit import CureFit
from ..cure.processes import ModelCheck, compared
from .curves import RefitErrors, ShiftedCurves, shifted_baseline_table
from .estimator import FittedRanks
from .model_check import run_check, run_pivotal


@dataclass(frozen=True, eq=False, repr=False)
class AFTCureFit(CureFit):
    """With no likelihood, ``loglik`` is NaN, ``cov`` is a sandwich, and ``converged`` means a crossing."""

    _fitted: FittedRanks
    _curves_type, _errors_type = ShiftedCurves, RefitErrors

    @property
    def baseline(self) -> pd.DataFrame:
        """The curve of the susceptible at covariates of 0, a row for each distinct residual of an event."""
        return shifted_baseline_table(self._fitted)

    @needs_rows
    def pivotal(self, n: int = 1000, *, seed: int = 0, progress: bool | None = None) -> Replicates:
        """Resample the latency coefficients without refitting the cure model (Kor 2010, section 3.4.2).

        It takes each subject's chance of being susceptible as known, so its errors can be too small.
        The arguments and the result are as in `bootstrap`, without ``counts``.
        """
        return run_pivotal(self._fitted, n, seed, progress)

    @needs_rows
    def check(self, n: int = 1000, *, seed: int = 0, progress: bool | None = None) -> ModelCheck:
        """Test the latency model against ``n`` simulated paths of its residual process (section 3.5)."""
        return run_check(self._fitted, n, seed, progress)

    @needs_rows
    def compare_scales(self, n: int = 1000, *, seed: int = 0, progress: bool | None = None) -> pd.DataFrame:
        """`check` on the log and the identity scale: ``supremum``, ``p_value``, and which is ``chosen``."""
        own, checks = self._fitted, dict[str, ModelCheck | None]()
        times = pd.Series(own.time, own.labels, name=own.outcome_name)
        refuse(times, own.time == 0, "times of 0", "They have no logarithm, so only one scale can be fitted.")
        for scale in ("log", "identity"):
            fitted = own if scale == own.scale else own.on_scale(scale)
            for doubt in () if fitted is own else find_doubts(fitted)[len(own.specification.doubts) :]:
                warn(f"On the {scale} scale: {doubt}", ConvergenceWarning)
            checks[scale] = run_check(fitted, n, seed, progress)
        return compared(checks, "scale")
