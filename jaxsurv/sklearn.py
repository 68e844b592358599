"""The models of one outcome as a scikit-learn estimator, for pipelines, cross-validation and searches."""

from collections.abc import Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np
import numpy.typing as npt
import pandas as pd
from jaxtyping import Float

from .data.cells import require_columns
from .data.formula_text import quote
from .data.frames import as_frame
from .data.outcome import Outcome
from .data.outcomes import right_censored
from .data.sample import Sample, read_sample
from .errors import DataError, ignoring_warnings, keeping_warnings, warn
from .models.outcome_model import OutcomeModel
from .results.beyond import BEYOND, WITHIN
from .results.concordance import concordance
from .turns import in_turn

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted
except ImportError as problem:
    raise ImportError("jaxsurv.sklearn needs scikit-learn: pip install 'jaxsurv[sklearn]'.") from problem

__all__ = ["SurvivalEstimator"]

_RISK_TIMES = np.linspace(0.025, 0.975, 20)


class SurvivalEstimator(BaseEstimator):
    """A model and its outcome. After `fit`, ``fit_`` is the jaxsurv fit.

    Parameters
    ----------
    model
        A model of one outcome, whose arguments a search reaches as ``model__zero``. Or a function, such as
        ``js.Cox``, that makes one from the formula of all columns of ``X``.
    outcome : optional
        It names columns of ``y``, or if ``y`` is None, of ``X``. Without it, ``y`` is a structured array of
        a flag and a time, as in scikit-survival.
    strata, penalty, solver
        As in the model's ``fit``.
    """

    def __init__(
        self,
        model: Any,
        outcome: Outcome | None = None,
        *,
        strata: str | Sequence[str] | None = None,
        penalty: Any = None,
        solver: Any = "newton",
    ) -> None:
        self.model = model
        self.outcome = outcome
        self.strata = strata
        self.penalty = penalty
        self.solver = solver

    @in_turn
    def fit(self, X: Any, y: Any = None, sample_weight: npt.ArrayLike | None = None) -> Self:
        """An array's columns are called ``x0``, ``x1`` and so on. ``sample_weight`` holds frequencies."""
        covariates = _named(X)
        frame, outcome = self._joined(covariates, y)
        model = self.model
        if callable(model):
            strata = [self.strata] if isinstance(self.strata, str) else self.strata or ()
            used = as_frame(covariates, named := [*outcome.columns, *strata]).columns
            model = model(" + ".join(quote(name) for name in used if name not in named) or "1")
        if not isinstance(model, OutcomeModel):
            raise TypeError(f"model must be a jaxsurv model of one outcome, or make one; found {model!r}.")
        weights = None if sample_weight is None else np.asarray(sample_weight)
        self.fit_ = model.fit(
            frame, outcome, weights=weights, strata=self.strata, penalty=self.penalty, solver=self.solver
        )
        self.n_features_in_ = covariates.shape[1]
        if hasattr(X, "columns") and all(isinstance(name, str) for name in as_frame(X).columns):
            self.feature_names_in_ = np.array(covariates.columns, object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        outcome = self.fit_._fitted.outcome
        # The fit has given these warnings.
        with keeping_warnings():
            response = _sample(frame.loc[self.fit_._fitted.labels], outcome).response
        seen = response.exact | response.spans
        self.risk_times_ = np.quantile(response.end[seen | ~seen.any()], _RISK_TIMES)
        return self

    @in_turn
    def predict(self, X: Any) -> Float[np.ndarray, " rows"]:
        """A risk: the mean of ``P(Y <= t)`` at ``risk_times_``, 20 quantiles of the training values.

        A higher risk means an earlier event, or a smaller value.
        """
        check_is_fitted(self)
        covariates = _named(X)
        if not hasattr(X, "columns") and covariates.shape[1] != self.n_features_in_:
            raise DataError(f"X has {covariates.shape[1]} columns, and the fit had {self.n_features_in_}.")
        # The times serve all strata, however long each was followed.
        with ignoring_warnings((BEYOND, WITHIN)):
            return self.fit_.predict_cdf(covariates, self.risk_times_).to_numpy().mean(axis=1)

    @in_turn
    def score(self, X: Any, y: Any = None, sample_weight: npt.ArrayLike | None = None) -> float:
        """Harrell's concordance of `predict`: 0.5 is chance, and 1 a perfect order."""
        frame, outcome = self._joined(_named(X), y)
        frame = frame.assign(_risk=self.predict(X))
        outcome = replace(outcome, signed=self.fit_._fitted.outcome.signed)
        sample = _sample(
            frame, outcome, ["_risk"], None if sample_weight is None else np.asarray(sample_weight)
        )
        score = concordance(
            sample.response, outcome.side == "left", sample.frame["_risk"].to_numpy(), sample.frequency
        )
        if np.isnan(score):
            warn("No two of these rows have a known order, so their concordance is NaN.")
        return score

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        params: dict[str, Any] = super().get_params(deep)
        if deep and isinstance(self.model, OutcomeModel) and is_dataclass(self.model):
            params |= {f"model__{each.name}": getattr(self.model, each.name) for each in fields(self.model)}
        return params

    def set_params(self, **params: Any) -> Self:
        """Models are immutable, so ``model__name`` makes a new one."""
        nested = {
            name.removeprefix("model__"): params.pop(name)
            for name in list(params)
            if name.startswith("model__")
        }
        super().set_params(**params)
        if unknown := [name for name in nested if f"model__{name}" not in self.get_params()]:
            raise ValueError(f"Invalid parameter {unknown[0]!r} for the model {self.model!r}.")
        if nested:
            self.model = replace(self.model, **nested)
        return self

    def _joined(self, covariates: pd.DataFrame, y: Any) -> tuple[pd.DataFrame, Outcome]:
        """By position, as in scikit-learn, whose transformers drop an index."""
        covariates, outcome = covariates.reset_index(drop=True), self.outcome
        is_structured = isinstance(y, np.ndarray) and y.dtype.names is not None
        if outcome is None:
            if not (is_structured and len(y.dtype) == 2 and y.dtype[0].kind == "b"):
                raise TypeError("Without outcome=, y must be a structured array of an event flag and a time.")
            outcome = right_censored(y.dtype.names[1], y.dtype.names[0])
        if y is None:
            return covariates, outcome
        if not (is_structured or isinstance(y, pd.Series) or hasattr(y, "columns")):
            raise TypeError(
                f"y must have the named columns {outcome.columns}, as a table or a structured array."
            )
        table = as_frame(pd.DataFrame(y) if is_structured or isinstance(y, pd.Series) else y, outcome.columns)
        require_columns(table, outcome.columns)
        if len(table) != len(covariates):
            raise DataError(f"X has {len(covariates):,} rows, and y has {len(table):,}.")
        return covariates.assign(**{name: table[name].array for name in outcome.columns}), outcome


def _named(X: Any) -> pd.DataFrame:
    if hasattr(X, "columns"):
        frame = as_frame(X)
        return frame.rename(columns=lambda name: name if isinstance(name, str) else f"x{name}")
    values = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
    if values.ndim != 2:
        raise DataError(f"X must have rows and columns; found shape {values.shape}.")
    return pd.DataFrame(values, columns=[f"x{place}" for place in range(values.shape[1])])


def _sample(
    frame: pd.DataFrame, outcome: Outcome, columns: Sequence[str] = (), weights: Any = None
) -> Sample:
    return read_sample(frame, [outcome], columns, weights, None, "drop", fractions_warn=False)
