"""One part's formula, from a table to the solver's columns and back to the user's coefficients."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from ..data.design import INTERCEPT, Encoding, learn_encoding
from ..data.formulas import ParsedFormula, parse
from ..data.layout import Layout
from ..data.sample import Sample
from ..data.whitening import Whitening, whiten
from ..engine.bounds import FREE, Bounds
from ..engine.inference.coefficients import Reported
from ..engine.likelihood.predictors import with_offsets
from .options import FitState
from .specification import Part

# New rows are encoded so many cells at a time.
_CELLS = 2**20
# The name under which a fit keeps what a part's offsets have learnt, among its encodings.
_OF_OFFSETS = "_offsets of {}"


@dataclass(frozen=True)
class Offset:
    """The sum of a formula's offsets."""

    encoding: Encoding
    # Over the fit's rows, in the user's units: in each stratum if the part multiplies a baseline.
    mean: Float[np.ndarray, " strata"]

    @classmethod
    def learn(
        cls, formula: ParsedFormula, part: Part, sample: Sample, state: FitState, name: str
    ) -> "Offset | None":
        if not formula.terms:
            return None
        saved = state.encodings.get(_OF_OFFSETS.format(name))
        encoding, design = learn_encoding(formula, sample.frame, keep_intercept=False, saved=saved)
        group = sample.stratum * part.on_baseline
        return cls(encoding, np.bincount(group, design.sum(axis=0)) / np.bincount(group))


@dataclass(frozen=True)
class Predictor:
    part: Part
    encoding: Encoding
    whitening: Whitening
    offset: Offset | None = field(default=None, kw_only=True)

    @classmethod
    def learn(
        cls, part: Part, sample: Sample, state: FitState, suffix: str = "", *, may_be_sparse: bool = False
    ) -> tuple["Predictor", Float[np.ndarray, "rows terms"]]:
        assert part.formula is not None
        name = part.name + suffix
        formula, offsets = parse(part.formula, force_intercept=not part.has_intercept).apart()
        is_spanned = sample.is_fixed_by_stratum if part.on_baseline and sample.strata.columns else None
        encoding, design = learn_encoding(
            formula,
            sample.frame,
            keep_intercept=part.has_intercept,
            is_spanned=is_spanned,
            saved=state.encodings.get(name),
            may_be_sparse=may_be_sparse,
        )
        offset = Offset.learn(offsets, part, sample, state, name)
        if not (part.on_baseline or encoding.terms or offset):
            raise ValueError(f"The {name} part has no term, which would fix it at 0. Use '1' for a constant.")
        whitening, design = whiten(design, encoding.terms, name, sample.stratum, on_baseline=part.on_baseline)
        return cls(part, encoding, whitening, offset=offset), design

    @property
    def encodings(self) -> dict[str, Encoding]:
        """By the names under which they are saved."""
        own = {self.part.name: self.encoding}
        return own | ({_OF_OFFSETS.format(self.part.name): self.offset.encoding} if self.offset else {})

    def remembering(self) -> Self:
        """For replicates, which are all asked about the same tables."""
        offset = self.offset and replace(self.offset, encoding=replace(self.offset.encoding, memory=[]))
        return replace(self, encoding=replace(self.encoding, memory=[]), offset=offset)

    @property
    def needs(self) -> list[str]:
        """The columns of a table that it reads."""
        return [name for each in self.encodings.values() for name in each.columns]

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
        intercept -= 0.0 if self.offset is None else self.offset.mean[0] / self.part.unit
        return np.where(self.intercept, intercept, 0.0)

    @property
    def intercept(self) -> Bool[np.ndarray, " terms"]:
        """Whitening leaves its column as it is."""
        return np.array([term == INTERCEPT for term in self.encoding.terms], bool)

    def report(self, coefficients: dict[str, np.ndarray]) -> Reported:
        return Reported(self.to_user @ coefficients[self.part.name], {self.part.name: self.to_user})

    def at_centre(self, coefficients: dict[str, np.ndarray]) -> Float[np.ndarray, " strata"]:
        """What centring has taken out of the linear predictor in each stratum."""
        return (
            self.whitening.centre @ self.whitening.basis @ coefficients[self.part.name] + self.offset_centre
        )

    @property
    def offset_centre(self) -> Any:
        """A baseline takes up each stratum's mean offset."""
        return self.offset.mean / self.part.unit if self.offset and self.part.on_baseline else np.zeros(1)

    def offsets(self, frame: pd.DataFrame, stratum: Int[np.ndarray, " rows"]) -> Float[np.ndarray, "rows 1"]:
        """In the solver's units."""
        if self.offset is None:
            return np.zeros((len(frame), 1))
        values = self.offset.encoding.encode(frame).sum(axis=0) / self.part.unit
        return (values - self.offset_centre[stratum * self.part.on_baseline])[:, None]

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
        linear = np.concatenate([np.zeros((0, 1)), *(each @ own for each in self._in_chunks(frame, stratum))])
        return linear + self.offsets(frame, stratum) if self.offset else linear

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


def with_offsets_of(predictors: Iterable[Predictor], sample: Sample, layout: Layout) -> Layout:
    offsets = {
        each.part.name: layout.arrange(each.offsets(sample.frame, sample.stratum)[:, 0])
        for each in predictors
        if each.offset
    }
    return replace(layout, problem=with_offsets(layout.problem, offsets)) if offsets else layout


def saved_encodings(predictors: Iterable[Predictor], suffix: str = "") -> dict[str, Any]:
    return {name + suffix: own.saved for each in predictors for name, own in each.encodings.items()}
