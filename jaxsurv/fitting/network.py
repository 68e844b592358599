"""A part whose predictor is a network: its inputs, and its outputs for new rows."""

from dataclasses import dataclass, replace
from typing import Any

import equinox as eqx
import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from ..data.design import Encoding, learn_encoding
from ..data.formulas import parse
from ..data.padding import pad, padded_size
from ..data.sample import Sample
from ..data.whitening import Whitening
from ..engine.likelihood.networks import Packed, outputs
from ..engine.runtime import float64
from ..errors import DataError
from .options import FitState
from .predictor import Offset, Predictor
from .specification import Part

_ROWS_AT_ONCE = 2**16


class TrainedNetwork(eqx.Module):
    """It takes one row's ``terms``, in the data's units, to the predictor."""

    module: Any
    centre: Float[Array, " terms"]
    spread: Float[Array, " terms"]
    terms: tuple[str, ...] = eqx.field(static=True)

    def __call__(self, inputs: Float[Array, " terms"]) -> Float[Array, ""]:
        return self.module((inputs - self.centre) / self.spread).reshape(())


@dataclass(frozen=True)
class NetworkPredictor(Predictor):
    """To the Newton solver it has no columns."""

    inputs: Encoding
    centre: Any
    spread: Any
    packed: Packed

    @classmethod
    def with_inputs(
        cls, part: Part, sample: Sample, state: FitState
    ) -> tuple["NetworkPredictor", Float[np.ndarray, "rows inputs"]]:
        assert part.formula is not None
        assert part.network is not None
        formula, offsets = parse(part.formula, force_intercept=True).apart()
        encoding, design = learn_encoding(
            formula, sample.frame, keep_intercept=False, saved=state.encodings.get(part.name)
        )
        for term, column in zip(encoding.terms, design, strict=True):
            if column.min() == column.max():
                raise DataError(f"Column {term!r} of the {part.name} part is constant.")
        offset = Offset.learn(offsets, part, sample, state, part.name)
        predictor = cls.of(
            part, encoding, len(sample.strata), offset, design.mean(axis=1), design.std(axis=1)
        )
        return predictor, (design.T - predictor.centre) / predictor.spread

    @classmethod
    def of(
        cls,
        part: Part,
        inputs: Encoding,
        strata: int,
        offset: Offset | None,
        centre: Any,
        spread: Any,
        trained: Any = None,
    ) -> "NetworkPredictor":
        assert part.network is not None
        # Dropout would make the likelihood random.
        packed = Packed.of(eqx.nn.inference_mode(part.network.module))
        own, structure = jax.tree.flatten(packed.weights)
        if trained is not None and list(map(np.shape, trained)) != list(map(np.shape, own)):
            raise DataError("The network given differs from the saved one in its layers.")
        packed = replace(
            packed,
            weights=jax.tree.unflatten(structure, [np.asarray(each, float) for each in trained or own]),
        )
        _require_one_output(packed, part.name, inputs.terms)
        whitening = Whitening(np.zeros((strata, 0)), np.zeros((0, 0)), np.zeros((0, 0)))
        none = replace(inputs, terms=(), labels=(), spec=None)
        return cls(part, none, whitening, inputs, centre, spread, packed, offset=offset)

    def remembering(self) -> "NetworkPredictor":
        return replace(super().remembering(), inputs=replace(self.inputs, memory=[]))

    @property
    def trained(self) -> TrainedNetwork:
        return TrainedNetwork(self.packed.module, self.centre, self.spread, self.inputs.terms)

    def at_centre(self, coefficients: dict[str, np.ndarray]) -> Float[np.ndarray, " strata"]:
        """A baseline has taken up whatever level the network gives at covariates of 0."""
        level = self.outputs(np.zeros((1, len(self.centre))))[0]
        return np.full(len(self.whitening.centre), -level) + self.offset_centre

    def outputs(self, inputs: Float[np.ndarray, "rows inputs"]) -> Float[np.ndarray, " rows"]:
        padded = pad((inputs - self.centre) / self.spread, padded_size(len(inputs)))
        with float64():
            return np.asarray(outputs(self.packed, padded))[: len(inputs)]

    def at(
        self, frame: pd.DataFrame, stratum: Int[np.ndarray, " rows"], coefficients: dict[str, np.ndarray]
    ) -> Float[np.ndarray, "rows 1"]:
        values = np.empty((len(frame), 1))
        for first in range(0, len(frame), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            values[rows, 0] = self.outputs(self.inputs.encode(frame.iloc[rows]).T)
        return values + self.offsets(frame, stratum)


def _require_one_output(packed: Packed, part: str, terms: tuple[str, ...]) -> None:
    wanted = (
        f"The network of the {part} part must take {len(terms)} inputs ({', '.join(terms)}) to one number"
    )
    if not jax.tree.leaves(packed.weights):
        raise ValueError(
            f"The network of the {part} part has no weights to train. It must be an Equinox module."
        )
    try:
        with float64():
            shape = jax.eval_shape(lambda own, row: own.module(row), packed, np.zeros(len(terms))).shape
    except (TypeError, ValueError, AttributeError) as problem:
        raise ValueError(f"{wanted}: {str(problem).splitlines()[0]}") from problem
    if shape not in ((), (1,)):
        raise ValueError(f"{wanted}; its result has shape {shape}.")
