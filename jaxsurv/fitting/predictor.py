"""One part's formula, from a table to the solver's columns and back to the user's coefficients."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from ..data.design import INTERCEPT, Encoding, learn_encoding
from ..data.formulas import parse
from ..data.sample import Sample
from ..data.whitening import Whitening, whiten
from ..engine.bounds import FREE, Bounds
from ..engine.inference.coefficients import Reported
from .options import FitState
from .specification import Part

# New rows are encoded so many cells at a time.
_CELLS = 2**20


@dataclass(frozen=True)
class Predictor:
    part: Part
    encoding: Encoding
    whitening: Whitening

    @classmethod
    def learn(
        cls, part: Part, sample: Sample, state: FitState, suffix: str = "", *, may_be_sparse: bool = False
    ) -> tuple["Predictor", Float[np.ndarray, "rows terms"]]:
        assert part.formula is not None
        name, formula = part.name + suffix, parse(part.formula, force_intercept=not part.has_intercept)
        is_spanned = sample.is_fixed_by_stratum if part.on_baseline and sample.strata.columns else None
        encoding, design = learn_encoding(
            formula,
            sample.frame,
            keep_intercept=part.has_intercept,
            is_spanned=is_spanned,
            saved=state.encodings.get(name),
            may_be_sparse=may_be_sparse,
        )
        if not (part.on_baseline or encoding.terms):
            raise ValueError(f"The {name} part has no term, which would fix it at 0. Use '1' for a constant.")
        whitening, design = whiten(design, encoding.terms, name, sample.stratum, on_baseline=part.on_baseline)
        return cls(part, encoding, whitening), design

    @property
    def terms(self) -> dict[str, Bounds]:
        return dict.fromkeys(self.encoding.terms, FREE)

    @property
    def places(self) -> tuple[tuple[str, int], ...]:
        return tuple((term, place) for place, term in enumerate(self.encoding.terms))

    @cached_property
    def to_user(self) -> Float[np.ndarray, "terms terms"]:
        return self.part.unit * self.whitening.to_user

    @property
    def notes(self) -> tuple[str, ...]:
        note = (
            f"The strata absorb {', '.join(self.encoding.absorbed)} in the {self.part.name} part: each "
            "stratum's baseline stands for that main effect."
        )
        return (note,) if self.encoding.absorbed else ()

    def start(self, intercept: float) -> Float[np.ndarray, " terms"]:
        # Whitening leaves the intercept's column as it is.
        return np.array([intercept if term == INTERCEPT else 0.0 for term in self.encoding.terms], float)

    def report(self, coefficients: dict[str, np.ndarray]) -> Reported:
        return Reported(self.to_user @ coefficients[self.part.name], {self.part.name: self.to_user})

    def at_centre(self, coefficients: dict[str, np.ndarray]) -> Float[np.ndarray, " strata"]:
        """What centring has taken out of the linear predictor in each stratum."""
        return self.whitening.centre @ self.whitening.basis @ coefficients[self.part.name]

    def columns(
        self, frame: pd.DataFrame, stratum: Int[np.ndarray, " rows"]
    ) -> Float[np.ndarray, "rows terms"]:
        """The solver's columns for new rows."""
        return np.concatenate([np.zeros((0, len(self.terms))), *self._in_chunks(frame, stratum)])

    def at(
        self, frame: pd.DataFrame, stratum: Int[np.ndarray, " rows"], coefficients: dict[str, np.ndarray]
    ) -> Float[np.ndarray, "rows 1"]:
        """The linear predictor of new rows, from the solver's coefficients."""
        own = coefficients[self.part.name][:, None]
        return np.concatenate([np.zeros((0, 1)), *(each @ own for each in self._in_chunks(frame, stratum))])

    def _in_chunks(
        self, frame: pd.DataFrame, stratum: Int[np.ndarray, " rows"]
    ) -> Iterator[Float[np.ndarray, "chunk terms"]]:
        size = _CELLS // max(len(self.terms), 1)
        for first in range(0, len(frame), size):
            design = self.encoding.encode(frame if len(frame) <= size else frame.iloc[first : first + size])
            yield self.whitening.apply(design, stratum[first : first + size])


def learn_predictors(
    parts: Iterable[Part], sample: Sample, state: FitState
) -> tuple[dict[str, Predictor], dict[str, Float[np.ndarray, "rows _terms"]]]:
    """Each part's predictor, and its columns."""
    predictors, designs = {}, {}
    for part in parts:
        predictors[part.name], designs[part.name] = Predictor.learn(part, sample, state)
    return predictors, designs
