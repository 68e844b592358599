"""A pair's cross ratio and copula parameter: each held, constant, or a regression."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from ...data.design import INTERCEPT
from ...data.layout import Layout, lay_out
from ...data.sample import Sample
from ...engine.bounds import POSITIVE, Bounds
from ...engine.cellwise import cellwise
from ...engine.copulas.archimedean import FREE_START
from ...engine.copulas.copula import Copula
from ...engine.inference.coefficients import Reported
from ...engine.likelihood.problem import ParameterValues
from ...fitting.estimate import Terms
from ...fitting.options import FitState
from ...fitting.predictor import Predictor, learn_predictors, with_offsets_of
from ...fitting.specification import Part
from .likelihood import Dependence


@dataclass(frozen=True)
class Association:
    copula: Copula
    # A parameter is in one of these two.
    held: dict[str, float]
    predictors: dict[str, Predictor]

    @staticmethod
    def declared(copula: Copula, psi: str | float, theta: str) -> tuple[dict[str, float], list[Part]]:
        """What is held, and what is estimated."""
        family, bounds = type(copula).__name__, Bounds(*copula.bounds)
        edges = (
            f"the dependence is at an end of {family}'s range for theta, {bounds.lower:g} to {bounds.upper:g}"
        )
        empty = "the cross ratio is on the boundary (0 or infinity), or the zeros say nothing of it"
        held, parts = {}, []
        if isinstance(psi, str):
            meaning = "that zeros come together more often"
            parts.append(Part("psi", psi, meaning, empty, ratio="factor on psi"))
        else:
            held["psi"] = float(psi)
        if copula.theta is None:
            meaning = f"a larger theta; the scale is {bounds.free_scale('theta')}"
            parts.append(Part("theta", theta, meaning, edges, start_intercept=FREE_START))
        else:
            held["theta"] = copula.theta
        return held, parts

    @classmethod
    def learn(
        cls, copula: Copula, psi: str | float, theta: str, sample: Sample, state: FitState
    ) -> tuple["Association", Layout]:
        held, parts = cls.declared(copula, psi, theta)
        bounds = Bounds(*copula.bounds)
        rows = len(sample.weight)
        predictors, designs = learn_predictors(parts, sample, state)
        designs |= dict.fromkeys(held, np.zeros((rows, 0)))
        row = Dependence(type(copula).logs, None if "theta" in held else bounds)
        # Every row informs the dependence, so every row counts towards the scale, as an exact value does.
        layout = lay_out(sample, designs, row, None, np.ones(rows, bool))
        values = {"psi": np.log(held.get("psi", 1.0)), "theta": held.get("theta", 0.0)}
        data: Any = {name: layout.arrange(np.full(rows, value)) for name, value in values.items()}
        layout = replace(layout, problem=layout.problem.but(data=data))
        return cls(copula, held, predictors), with_offsets_of(predictors.values(), sample, layout)

    @property
    def start(self) -> ParameterValues:
        coefficients: Any = dict.fromkeys(self.held, np.zeros(0)) | {
            n: p.start(p.part.start_intercept or 0.0) for n, p in self.predictors.items()
        }
        return ParameterValues(coefficients, np.zeros(1))  # type: ignore[arg-type]

    def bounds(self, parameter: str) -> Bounds:
        return POSITIVE if parameter == "psi" else Bounds(*self.copula.bounds)

    def tau_with_slope(self, free: float) -> tuple[float, float]:
        """Kendall's tau at a theta on its free scale, and the slope on that scale."""
        bounds = self.bounds("theta")
        with np.errstate(over="ignore"):
            theta, per_free = bounds.constrain(free), bounds.slope(free)
        slope = cellwise(self.copula._tau_slope, theta, block=1).item() * per_free
        return np.nan if np.isnan(theta) else float(self.copula.taus(theta)), float(slope)

    def is_constant(self, parameter: str) -> bool:
        own = self.predictors.get(parameter)
        return own is None or (own.encoding.terms == (INTERCEPT,) and not own.offset)

    @property
    def parts(self) -> Terms:
        """A constant is a term of the part ``dependence``, on its own scale. A regression is a part."""
        constants = [name for name in self.predictors if self.is_constant(name)]
        meanings = {"psi": "psi is the zeros' cross ratio", "theta": "theta is the copula's parameter"}
        together = Part(
            "dependence",
            None,
            "; ".join(meanings[name] for name in constants),
            tuple(str(self.predictors[name].part.runaway) for name in constants),
        )
        parts: Terms = {}
        for name, predictor in self.predictors.items():
            if name in constants:
                parts.setdefault(together, {})[name] = self.bounds(name)
            else:
                parts[predictor.part] = predictor.terms
        return parts

    def report(self, coefficients: dict[str, Any]) -> list[Reported]:
        return [predictor.report(coefficients) for predictor in self.predictors.values()]

    @property
    def columns(self) -> list[str]:
        return [name for predictor in self.predictors.values() for name in predictor.needs]

    def at(
        self, parameter: str, frame: pd.DataFrame, coefficients: dict[str, Any]
    ) -> Float[np.ndarray, "rows 1"]:
        """A parameter's value for new rows."""
        if parameter in self.held:
            return np.full((len(frame), 1), self.held[parameter])
        free = self.predictors[parameter].at(frame, np.zeros(len(frame), int), coefficients)
        return self.bounds(parameter).constrain(free)
