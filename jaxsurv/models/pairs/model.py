"""Two left-censored values of one subject, each of which may be a true zero."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data.frames import Table
from ...data.outcome import Outcome
from ...data.sample import Sample
from ...engine.copulas import Clayton, Copula, Frank, Gumbel, Independence
from ...errors import ConvergenceWarning, DataError, keeping_warnings, require_choice, warn
from ...fitting.declaration import Formula
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from ...fitting.without_rows import Kept, keep_common, keep_predictor, restore_common, restore_predictor
from ..model import Model, refuse_networks
from ..zero_inflated.model import ZeroInflatedCox
from .association import Association
from .fit import PairFit
from .fitting import FittedPair, fit_two_stage
from .joint_fit import JointlyFittedPair, fit_jointly
from .likelihood import SUFFIXES

# With fewer that are detected in both outcomes, a density at the steps inflates a joint fit's theta by over a
# third of its error, even without ties. The grouped rule halves that, and costs several times as much.
_FEW_PAIRS = 200


@dataclass(frozen=True)
class BivariateZeroInflated(Model[PairFit]):
    """The copula model of Grouwels (2015, chapter 4). Its outcome is a pair of `left_censored` outcomes.

    The two zeros have the cross ratio ``psi``. Where neither value is zero, a copula with the parameter
    ``theta`` joins their distribution functions.

    Parameters
    ----------
    first, second : ZeroInflatedCox
        The margins, with any method and baseline.
    copula : Copula
        A family, such as ``Clayton()``. One that is given ``theta`` or ``tau`` is held there.
    method : {"two_stage", "joint"}
        The margins first and then the dependence, or all together.
    psi : str or float
        The covariates of ``log(psi)``, or a value at which to hold it; 1 is independence.
    theta : str
        The covariates of ``theta``, on a scale that maps its range to the whole line.
    """

    first: ZeroInflatedCox
    second: ZeroInflatedCox
    copula: Copula = field(default_factory=Clayton)
    method: str = "two_stage"
    psi: str | float = "1"
    theta: str = "1"

    _fit_type = PairFit

    def __post_init__(self) -> None:
        for name, margin in {"first": self.first, "second": self.second}.items():
            if not isinstance(margin, ZeroInflatedCox):
                raise TypeError(f"{name} must be a ZeroInflatedCox model; found {margin!r}.")
        if not isinstance(self.copula, Copula):
            raise TypeError(
                f"copula must be a copula, such as Clayton() with its brackets; found {self.copula!r}."
            )
        require_choice("method", self.method, ("two_stage", "joint"))
        if self.method == "joint" and "mal" in (self.first.method, self.second.method):
            raise ValueError("method='joint' needs the likelihood itself in both margins, not method='mal'.")
        are_stepped = self.first.baseline == self.second.baseline == "nonparametric"
        if self.method == "joint" and are_stepped and set(self._ties) == {"breslow", "grouped"}:
            raise ValueError("method='joint' needs one rule for ties in both margins.")
        if not (isinstance(self.psi, str) or (isinstance(self.psi, numbers.Real) and 0 < self.psi < inf)):
            raise ValueError(f"psi must be a formula or a positive number; found {self.psi!r}.")
        if not isinstance(self.theta, str):
            raise TypeError("theta must be a formula. To hold it at a value, give that to the copula.")
        if self.copula.theta is not None and self.theta != "1":
            raise ValueError(f"theta={self.theta!r} has nothing to model, since {self.copula!r} holds it.")
        super().__post_init__()
        refuse_networks(self)

    def compare_copulas(
        self,
        frame: Table,
        outcome: Sequence[Outcome],
        copulas: Sequence[Copula] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Fit the model with each copula, and list them from the smallest AIC up.

        The default is Clayton, Frank, Gumbel and independence. ``options`` are those of `fit`. The columns
        are ``loglik``, ``aic``, ``tau`` (NaN if it has covariates) and ``converged``.
        """
        for argument in ("cluster", "sampling_weights"):
            if options.get(argument) is not None:
                raise ValueError(f"With {argument}= the criterion is not the likelihood, so there is no AIC.")
        lines = {}
        for copula in (Clayton(), Frank(), Gumbel(), Independence()) if copulas is None else copulas:
            model = replace(self, copula=copula, theta=self.theta if copula.theta is None else "1")
            fit = model.fit(frame, outcome, **options)
            lines[repr(copula).removesuffix("()")] = fit._comparison()
        return pd.DataFrame.from_dict(lines, orient="index").rename_axis("copula").sort_values("aic")

    @property
    def _ties(self) -> tuple[str, ...]:
        return self.first.ties, self.second.ties

    def _with_one_rule(self) -> Self:
        """For step margins that must agree: Breslow's if either asks for it, and else the grouped one."""
        pairs = [(each.ties, each.baseline == "nonparametric") for each in (self.first, self.second)]
        rule = "breslow" if ("breslow", True) in pairs else "grouped"
        return self._under([rule if is_stepped else own for own, is_stepped in pairs])

    def _under(self, rules: Sequence[str]) -> Self:
        if tuple(rules) == self._ties:
            return self
        return replace(self, first=self.first._under(rules[:1]), second=self.second._under(rules[1:]))

    def _formulas(self) -> tuple[Formula, ...]:
        psi = (self.psi,) if isinstance(self.psi, str) else ()
        return *self.first._formulas(), *self.second._formulas(), *psi, self.theta

    def _read_outcomes(self, outcome: object, request: Request) -> tuple[Outcome, ...]:
        if not (isinstance(outcome, tuple | list) and len(outcome) == 2):
            raise DataError(
                "BivariateZeroInflated needs a pair of outcomes: (left_censored(...), left_censored(...))."
            )
        request.refuse(self, "it is fitted in stages", optimizer=False)
        outcomes = self.first._read_outcomes(outcome[0], request) + self.second._read_outcomes(
            outcome[1], request
        )
        if any(each.side != "left" for each in outcomes):
            raise DataError("Each outcome of a pair must be made by left_censored(...).")
        if outcomes[0].columns[0] == outcomes[1].columns[0]:
            raise DataError(f"Column {outcomes[0].columns[0]!r} is both outcomes of the pair.")
        return outcomes

    def _kept(self, fitted: FittedPair) -> Kept:
        association = fitted.association
        return keep_common(fitted) | {
            "margins": [
                each._kept(own) for each, own in zip((self.first, self.second), fitted.margins, strict=True)
            ],
            "psi": association.held.get("psi", self.psi),
            "predictors": {name: keep_predictor(each) for name, each in association.predictors.items()},
        }

    def _restored(self, kept: Kept, outcomes: tuple[Outcome, ...]) -> PairFit:
        pairs = zip((self.first, self.second), kept["margins"], strict=True)
        margins = tuple(each._restored(own, outcomes)._fitted for each, own in pairs)
        held, parts = Association.declared(self.copula, kept["psi"], self.theta)
        predictors = {part.name: restore_predictor(part, kept["predictors"][part.name]) for part in parts}
        kind = JointlyFittedPair if self.method == "joint" else FittedPair
        return PairFit(
            self,
            restore_common(
                kind, kept, margins=margins, association=Association(self.copula, held, predictors)
            ),
        )

    def _fingerprint(self, fitted: Any) -> np.ndarray:
        association, chances = fitted.association, np.array([[0.3, 0.8]])
        theta = association.held.get("theta", association.bounds("theta").constrain(np.array(0.7)))
        return np.append(
            super()._fingerprint(fitted), self.copula.cdfs(chances, chances[:, ::-1], np.full((1, 1), theta))
        )

    def _fit(self, sample: Sample, outcomes: tuple[Outcome, ...], request: Request) -> PairFit:
        samples = (
            self.first._checked(sample, outcomes[0]),
            self.second._checked(replace(sample, response=sample.other_responses[0]), outcomes[1]),
        )
        first, second = (each.response.exact for each in samples)
        kinds = {
            "both detected": first & second,
            "first only": first & ~second,
            "second only": ~first & second,
            "neither": ~first & ~second,
        }
        psi = self.psi
        if isinstance(psi, str) and (first.all() or second.all()):
            warn(
                "An outcome has no censored row, so psi cannot be estimated, and is held at 1.",
                ConvergenceWarning,
            )
            psi = 1.0
        elif isinstance(psi, str) and not kinds["neither"].any():
            warn(
                "No row is censored in both outcomes, which drives psi to its boundary, 0.",
                ConvergenceWarning,
            )
        if self.copula.theta is None and not kinds["both detected"].any():
            warn(
                "No row is detected in both outcomes, so the data say little about theta.", ConvergenceWarning
            )

        association, layout = Association.learn(self.copula, psi, self.theta, sample, request.state)
        is_few = self.method == "joint" and sample.copies @ kinds["both detected"] < _FEW_PAIRS
        margins = (self._with_one_rule() if is_few else self)._fit_margins(samples, outcomes, request)
        model = self._under([each.ties for each in margins])
        pair = fit_two_stage(sample, margins, kinds, association, layout, request)
        return PairFit(model, fit_jointly(pair, request) if self.method == "joint" else pair)

    def _fit_margins(
        self, samples: Sequence[Sample], outcomes: Sequence[Outcome], request: Request
    ) -> tuple[FittedOutcome, ...]:
        each = zip((self.first, self.second), samples, outcomes, SUFFIXES, strict=True)
        margins = tuple(
            model._finite_if_possible(own, outcome, replace(request, suffix=suffix))
            for model, own, outcome, suffix in each
        )
        if self.method != "joint" or len({each.ties for each in margins if not each.axes}) < 2:
            return margins
        with keeping_warnings():
            return self._with_one_rule()._fit_margins(samples, outcomes, request)
