"""The fits of the cure models, as users meet them."""

import numpy as np
import numpy.typing as npt
import pandas as pd

from ...data.frames import Table
from ...engine.solvers.solution import Status
from ...errors import ConvergenceWarning, warn
from ...fitting.fitted_outcome import FittedOutcome
from ...results import curves
from ...results.bands import Band, Coverage
from ...results.curve_intervals import survival_band
from ...results.doubts import find_doubts
from ...results.outcome_fit import Fit


class CureFit(Fit):
    def predict_survival(
        self, new: Table, times: npt.ArrayLike, *, path: bool = False, susceptible: bool = False
    ) -> pd.DataFrame:
        """``P(T > t)`` in the population or among the ``susceptible``: a row for each row of ``new``.

        With ``path``, ``new`` holds start-stop rows in the outcome's columns, and the result has a row for
        each subject, which is NaN after the subject's last stop.
        """
        rows, own = self._curves(new, path)
        return curves.survival_table(rows, own.of_the_susceptible() if susceptible else own, times)

    def predict_cdf(
        self, new: Table, times: npt.ArrayLike, *, path: bool = False, susceptible: bool = False
    ) -> pd.DataFrame:
        """``P(T <= t)``, laid out as `predict_survival` is."""
        return curves.complement(self.predict_survival(new, times, path=path, susceptible=susceptible))

    def predict_quantile(
        self, new: Table, probabilities: npt.ArrayLike = 0.5, *, susceptible: bool = False
    ) -> pd.DataFrame:
        """The first time at which `predict_cdf` reaches each probability, or infinity if it never does."""
        rows, own = self._curves(new, path=False)
        return curves.quantile_table(rows, own.of_the_susceptible() if susceptible else own, probabilities)

    def predict_cure(self, new: Table) -> pd.Series:
        """Each row's chance of being cured. Only the covariates of the incidence part are needed."""
        return self._predict_chance(new, "incidence", -1.0, "cure")

    def predict_survival_interval(
        self,
        new: Table,
        times: npt.ArrayLike,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
        susceptible: bool = False,
    ) -> Band:
        """`predict_survival` as ``estimate``, with the tables ``lower`` and ``upper``.

        With ``simultaneous``, each row's band holds at all of ``times`` at once, by ``n`` random draws.
        """
        errors = self._errors(Coverage(level, simultaneous, n, seed))
        return survival_band(errors, *self._curves(new, path=False), times, susceptible)

    def predict_cure_interval(
        self,
        new: Table,
        level: float = 0.95,
        *,
        simultaneous: bool = False,
        n: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """`predict_cure` as ``cure``, with a Wald interval made on the log-odds: ``lower`` and ``upper``.

        With ``simultaneous`` the intervals hold for all rows at once.
        """
        return self._chance_interval(new, "incidence", -1.0, "cure", Coverage(level, simultaneous, n, seed))

    def posterior_cure(self) -> pd.Series:
        """For each subject of the fit, the chance of being cured given its follow-up. After an event it is 0.

        It is indexed by the outcome's ``id``, or without one by the rows' labels.
        """
        chances, subjects = self._posterior("incidence", apart_is_modelled=False), self._fitted.subjects
        if subjects is None:
            return pd.Series(chances, self._fitted.labels, name="cure")
        return pd.Series(chances[subjects.last], subjects.labels, name="cure")


class MixtureCureFit(CureFit):
    def profile_transform(self, values: npt.ArrayLike) -> pd.DataFrame:
        """Refit with the parameter of the transform's family at each value: ``loglik`` and ``converged``."""
        return self._profile("transform", values)

    def _profile(self, argument: str, values: npt.ArrayLike) -> pd.DataFrame:
        if argument not in {each.parameter for each in self._fitted.specification.transforms}:
            raise ValueError(f"This fit's {argument} has no parameter. Fit with Logarithmic() or BoxCox().")
        asked = curves.read_points(values, "values", np.finfo(float).max)
        fits = [self._holding(argument, value, f"{argument} parameter {value:g}") for value in asked]
        converged = [each.status == Status.CONVERGED for each in fits]
        loglik = [each.loglik if each.status <= Status.DIVERGED else np.nan for each in fits]
        return pd.DataFrame({"loglik": loglik, "converged": converged}, pd.Index(asked, name=argument))

    def _holding(self, name: str, value: float, where: str) -> FittedOutcome:
        fitted = self._fitted.holding(name, value)
        for doubt in find_doubts(fitted)[len(fitted.doubts) :]:
            warn(f"At {where}: {doubt}", ConvergenceWarning)
        return fitted
