"""Read a dict of arrays that may be traced. A fault raises if it can be seen, and else spoils the fit."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from ...data.cells import listed
from ...data.design import INTERCEPT
from ...data.formula_text import quote
from ...data.formulas import parse
from ...data.near_ties import merge_near_ties
from ...data.outcome import Outcome, Response
from ...engine.likelihood.penalties import Place
from ...engine.likelihood.problem import PerRow
from ...errors import DataError
from ..specification import Part, Specification


class Inputs(NamedTuple):
    response: Response
    weights: PerRow
    strata: Array | None
    designs: dict[str, Float[Array, "rows _terms"]]
    data: dict[str, PerRow]
    offsets: dict[str, PerRow]
    is_valid: Bool[Array, ""]


@dataclass
class ArrayReader:
    arrays: Mapping[str, Any]
    rows: int | None = None
    is_valid: Any = True

    def inputs(
        self, specification: Specification, outcome: Outcome, reads_zeros: bool, weights: Any, strata: Any
    ) -> tuple[Inputs, dict[str, tuple[Place, ...]]]:
        """With them, where each part's terms are among its columns."""
        if outcome.codes or outcome.since:
            raise DataError("On arrays, an outcome takes plain numbers, and no codes= or since=.")
        response = outcome.read_arrays(self)
        response = response.with_true_zeros(~response.crosses_zero & reads_zeros)
        times = {
            name: each for name in ("time", "entry", "until") if (each := getattr(response, name)) is not None
        }
        # Traced times cannot be looked at, so theirs stay apart.
        if all(isinstance(each, np.ndarray) for each in times.values()):
            response = response._replace(
                **dict(zip(times, merge_near_ties(np.stack([*times.values()])), strict=True))
            )
        weights = np.ones(len(response.time)) if weights is None else self._named_or_given("weights", weights)
        self.refuse(weights < 0, "weights= has negative values")
        strata = None if strata is None else self._named_or_given("strata", strata)
        designs, places = {}, {}
        for part in specification.parts:
            designs[part.name], places[part.name] = self._design(part)
        data = {name: self.column(name) for name in specification.columns}
        offsets: Any = {part.name: sum(own) for part in specification.parts if (own := self._offsets(part))}
        return Inputs(response, weights, strata, designs, data, offsets, self.is_valid), places

    def column(self, name: str, blocks: bool = False, finite: bool = True) -> Any:
        if name not in self.arrays:
            raise DataError(f"{name!r} is not among the arrays, which are {listed(map(repr, self.arrays))}.")
        return self._numbers(repr(name), self.arrays[name], blocks, finite)

    def refuse(self, bad: Any, fault: str) -> None:
        if isinstance(bad, jax.core.Tracer):
            self.is_valid = self.is_valid & ~jnp.any(bad)
        elif bad.any():
            raise DataError(f"{fault}, at {listed(np.unique(np.nonzero(bad)[0]))}.")

    def _numbers(self, name: str, values: Any, blocks: bool = False, finite: bool = True) -> Any:
        values = values if isinstance(values, jax.core.Tracer) else np.asarray(values)
        if values.dtype.kind not in "biuf":
            raise DataError(
                f"{name} must hold numbers; found {values.dtype}. Encode a factor as columns first."
            )
        self.rows = self.rows or (values.shape or (0,))[0]
        if not self.rows or values.shape[:1] != (self.rows,) or values.ndim > 1 + blocks:
            raise DataError(
                f"{name} has shape {values.shape}, but needs a value for each of {self.rows or 'some'} rows."
            )
        values = values.astype(float)
        self.refuse(~(abs(values) < np.inf) & finite, f"{name} has missing or infinite values")
        return values

    def _named_or_given(self, argument: str, given: Any) -> Any:
        return self.column(given) if isinstance(given, str) else self._numbers(f"{argument}=", given)

    def flag(self, name: str) -> Any:
        values = self.column(name)
        self.refuse((values != 0) & (values != 1), f"{name!r} has values other than 0 and 1")
        return values == 1

    def bound(self, name: str) -> Any:
        return self.column(name, finite=False)

    def time(self, name: str, signed: bool = False) -> Any:
        values = self.column(name)
        self.refuse((values < 0) & (not signed), f"{name!r} has negative values")
        return values

    def _design(self, part: Part) -> tuple[Array, tuple[Place, ...]]:
        assert part.formula is not None
        assert self.rows is not None
        columns, places, first = [jnp.zeros((self.rows, 0))], list[Place](), 0
        formula = parse(part.formula)
        for term in formula.terms:
            if (names := formula.columns_in(term)) is None:
                raise ValueError(
                    f"On arrays a formula takes names and their products, and the {part.name} part has "
                    f"{formula.shown(str(term))!r}. Compute that column first."
                )
            if not (names or part.has_intercept):
                continue
            name, values = self._product(names) if names else (INTERCEPT, np.ones(self.rows))
            width = int(np.prod(values.shape[1:]))
            columns.append(jnp.reshape(values, (self.rows, width)))
            places.append((name, first if values.ndim == 1 else (first, first + width)))
            first += width
        if not (first or part.on_baseline or formula.offsets):
            raise ValueError(
                f"The {part.name} part has no term, which would fix it at 0. Use '1' for a constant."
            )
        return jnp.concatenate(columns, 1), tuple(places)

    def _offsets(self, part: Part) -> list[Any]:
        columns = []
        for factor in parse(part.formula or "").apart()[1].factors.values():
            match factor.tree:
                case ast.Call(args=[ast.Name(id=name)]):
                    columns.append(self.column(factor.quoted.get(name, name)))
                case _:
                    raise ValueError(
                        f"On arrays an offset takes one name, and the {part.name} part has {factor.text!r}. "
                        "Compute that column first."
                    )
        return columns

    def _product(self, names: list[str]) -> tuple[str, Any]:
        columns = [self.column(name, blocks=len(names) == 1) for name in names]
        return quote(INTERCEPT) if names == [INTERCEPT] else ":".join(names), reduce(jnp.multiply, columns)
