"""The fits of the cure models, as users meet them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

from ...data.frames import Table
from ...engine.likelihood.transformations import IdentityKernel
from ...engine.solvers.solution import Status
from ...errors import ConvergenceWarning, warn
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import FitState, Request
from ...results import curves, row_quantities
from ...results.bands import Band, Coverage
from ...results.conditional import Given
from ...results.doubts import doubts_of_solution
from ...results.fit import needs_rows
from ...results.hazards import hazard_table
from ...results.outcome_fit import FitWithCure
from .law import Cure, Susceptible
from .maller_zhou import follow_up_table
from .processes import ModelCheck, compared
from .score_process import check_scores, obstacle_to_check
from .transforms import Transform


class CureFit(FitWithCure):
    def predict_survival(
        self,
        new: Table,
        times: npt.ArrayLike,
        *,
        path: bool = False,
        susceptible: bool = False,
        given: Given = None,
    ) -> pd.DataFrame:
        """``P(T > t)`` in the population or among the ``susceptible``: a row for each row of ``new``.

        With ``path``, ``new`` holds start-stop rows in the outcome's columns, and the result has a row for
        each subject, which is NaN after the subject's last stop.

        ``given`` is a time ``s``, or the column of ``new`` that has each row's. The result is then
        ``P(T > t | T > s)``, which at an infinite ``t`` is the chance of cure after ``s`` without the event.
        """
        return self._survival(new, times, path, given, susceptible=susceptible)

    def predict_cdf(
        self,
        new: Table,
        times: npt.ArrayLike,
        *,
        path: bool = False,
        susceptible: bool = False,
        given: Given = None,
    ) -> pd.DataFrame:
        """``P(T <= t)``, laid out as `predict_survival` is."""
        return curves.complement(self._survival(new, times, path, given, susceptible=susceptible))

    def predict_quantile(
        self, new: Table, probabilities: npt.ArrayLike = 0.5, *, susceptible: bool = False
    ) -> pd.DataFrame:
        """The first time at which `predict_cdf` reaches each probability, or infinity if it never does."""
        return curves.quantile_table(*self._curves(new, False, susceptible=susceptible), probabilities)

    def predict_quantile_interval(
        self,
        new: Table,
        probabilities: npt.ArrayLike = 0.5,
        level: float = 0.95,
        *,
        susceptible: bool = False,
    ) -> Band:
        """`predict_quantile` as ``estimate``, with the tables ``lower`` and ``upper``."""
        own = self._curves(new, False, susceptible=susceptible)
        return row_quantities.quantile_band(self._pointwise(level), *own, probabilities)

    def predict_mean(self, new: Table, up_to: float | None = None, *, susceptible: bool = False) -> pd.Series:
        """Each row's restricted mean, or the mean of the ``susceptible``. That of all is infinite."""
        return row_quantities.mean_series(*self._curves(new, False, susceptible=susceptible), up_to)

    def predict_mean_interval(
        self, new: Table, up_to: float | None = None, level: float = 0.95, *, susceptible: bool = False
    ) -> pd.DataFrame:
        """`predict_mean` as ``mean``, with ``lower`` and ``upper``."""
        own = self._curves(new, False, susceptible=susceptible)
        return row_quantities.mean_interval(self._pointwise(level), *own, up_to)

    def predict_hazard(self, new: Table, times: npt.ArrayLike, *, susceptible: bool = False) -> pd.DataFrame:
        """The hazard in the population or among the ``susceptible``. It needs a smooth baseline."""
        rows, own = self._curves(new, path=False)
        if susceptible and isinstance(law := own.curve.law, Cure):
            own = replace(own, curve=replace(own.curve, law=law.susceptible))
        return hazard_table(rows, own, times)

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
        given: Given = None,
    ) -> Band:
        """`predict_survival` as ``estimate``, with the tables ``lower`` and ``upper``.

        With ``simultaneous``, each row's band holds at all of ``times`` at once, by ``n`` random draws.
        """
        return self._band(new, times, Coverage(level, simultaneous, n, seed), given, susceptible=susceptible)

    @needs_rows
    def posterior_cure(self) -> pd.Series:
        """For each subject of the fit, the chance of being cured given its follow-up. After an event it is 0.

        It is indexed by the outcome's ``id``, or without one by the rows' labels.
        """
        chances, subjects = self._posterior("incidence", apart_is_modelled=False), self._fitted.subjects
        if subjects is None:
            return pd.Series(chances, self._fitted.labels, name="cure")
        return pd.Series(chances[subjects.last], subjects.labels, name="cure")

    @needs_rows
    def follow_up_test(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Test for a plateau, after Maller and Zhou. A small ``p_value`` says that follow-up is sufficient.

        The table has a row for all subjects, and one for each group of the columns ``by``, which by default
        are the strata. The test has little power, so a large value does not show that follow-up is short.
        """
        assert self._inputs is not None
        return follow_up_table(self._fitted, self._inputs.rows, by)

    def _curves(
        self, new: Table, path: bool, *other_columns: str, susceptible: bool = False
    ) -> tuple[curves.NewRows, curves.Curves]:
        rows, own = super()._curves(new, path, *other_columns)
        if susceptible and isinstance(law := own.curve.law, Cure):
            own = replace(own, curve=replace(own.curve, law=Susceptible(law.susceptible)))
        return rows, own

    @property
    def _counts_events(self) -> bool:
        fitted, specification = self._fitted, self._fitted.specification
        return (
            all(each.kernel == IdentityKernel() for each in specification.transforms)
            and fitted.layout.problem.reader is None
            and specification.side == "right"
            and not (specification.mixture and fitted.outcome.entry)
        )


class MixtureCureFit(CureFit):
    @needs_rows
    def profile_transform(self, values: npt.ArrayLike) -> pd.DataFrame:
        """Refit with the parameter of the transform's family at each value: ``loglik`` and ``converged``."""
        return self._profile("transform", values)

    @needs_rows
    def check(self, n: int = 1000, *, seed: int = 0) -> ModelCheck:
        """Test the latency model against ``n`` simulated paths of its score process."""
        return check_scores(self._fitted, n, seed)

    @needs_rows
    def compare_transforms(
        self, transforms: Sequence[Transform] = ("ph", "po"), n: int = 1000, *, seed: int = 0
    ) -> pd.DataFrame:
        """`check` under each transformation: ``supremum``, ``p_value``, and which is ``chosen``."""
        if isinstance(transforms, str) or not isinstance(transforms, Sequence) or not transforms:
            raise ValueError(f"transforms must be a list, such as ['ph', 'po']; found {transforms!r}.")
        model: Any = self.model
        if obstacle := obstacle_to_check(self._fitted):
            raise ValueError(f"This fit has no model check: {obstacle}")
        request, checks = Request(state=FitState(self._fitted.state.encodings)), {}
        others = {_label(each): replace(model, transform=each) for each in transforms}
        if len(others) < len(transforms):
            raise ValueError(f"Two of the transforms have one name; there are only {list(others)}.")
        for label, other in others.items():
            fitted = self._fitted if other == model else other._fit_again(self._inputs, request)._fitted
            for doubt in () if fitted is self._fitted else doubts_of_solution(fitted):
                warn(f"Under {label}: {doubt}", ConvergenceWarning)
            checks[label] = check_scores(fitted, n, seed) if fitted.status == Status.CONVERGED else None
        return compared(checks, "transform")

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
        for doubt in doubts_of_solution(fitted):
            warn(f"At {where}: {doubt}", ConvergenceWarning)
        return fitted


def _label(transform: Transform) -> str:
    return transform if isinstance(transform, str) else getattr(transform, "__name__", repr(transform))
