"""Take a checked sample through the stages: design matrices, padded arrays, solver, verdict."""

from dataclasses import dataclass

import jax
import numpy as np
import pandas as pd
from jaxtyping import Float

from .data.design import INTERCEPT, Encoding, learn_encoding
from .data.formulas import parse
from .data.layout import Layout, lay_out
from .data.outcomes import Outcome
from .data.sample import Sample
from .data.strata import Strata
from .data.whitening import Whitening, whiten
from .inference.coefficients import Scale
from .likelihood.problem import Estimate
from .solvers.newton import Stopping, maximise
from .solvers.solution import Solution, Status
from .specification import Specification

_STOPPING = Stopping()


@dataclass(frozen=True)
class Census:
    """How many rows of each kind a fit used, and how many it left out."""

    # For each kind, its rows and their total weight.
    kinds: dict[str, tuple[int, float]]
    total_weight: float
    weighted: bool
    incomplete: int
    weightless: int


@dataclass(frozen=True)
class Fitted:
    """All that a fit keeps. Its arrays are NumPy's, so that it holds no device memory."""

    specification: Specification
    outcome: Outcome
    encodings: dict[str, Encoding]
    whitenings: dict[str, Whitening]
    strata: Strata
    census: Census
    labels: pd.Index
    copies: Float[np.ndarray, " rows"]
    layout: Layout
    start: Estimate
    solution: Solution

    @property
    def status(self) -> Status:
        return Status(int(self.solution.status))

    @property
    def scale(self) -> Scale:
        return Scale.of({part: whitening.to_user for part, whitening in self.whitenings.items()})

    @property
    def terms(self) -> pd.MultiIndex:
        """The coefficients' index, with parts in the model's order and terms in the formula's."""
        parts = list(self.encodings)
        pairs = [(i, term) for i, part in enumerate(parts) for term in self.encodings[part].terms]
        names = list(dict.fromkeys(term for _, term in pairs))
        # Built from codes, so that pandas sees the parts as sorted and looks them up without a warning.
        codes = [[i for i, _ in pairs], [names.index(term) for _, term in pairs]]
        return pd.MultiIndex(levels=[parts, names], codes=codes, names=["part", "term"])


def fit_sample(sample: Sample, outcome: Outcome, specification: Specification) -> Fitted:
    encodings, whitenings, designs, coefficients = {}, {}, {}, {}
    for part in specification.parts:
        formula = parse(part.formula, force_intercept=part.on_baseline)
        encoding, design = learn_encoding(formula, sample.frame, keep_intercept=not part.on_baseline)
        if not (part.on_baseline or encoding.terms):
            raise ValueError(
                f"The {part.name} part has no term, which would fix {part.probability} at one half. "
                "Use '1' for a constant chance, or Cox for a model without this part."
            )
        encodings[part.name] = encoding
        whitenings[part.name], designs[part.name] = whiten(
            design, encoding.terms, part.name, sample.stratum, on_baseline=part.on_baseline
        )
        # Whitening leaves the intercept's column as it is.
        coefficients[part.name] = np.array([part.start_intercept * (t == INTERCEPT) for t in encoding.terms])
    layout = lay_out(sample, designs, specification.row, specification.rules)
    del design, designs

    with jax.enable_x64(True):
        problem, copies, coefficients = jax.device_put(
            (layout.problem, layout.arrange(sample.copies), coefficients)
        )
        start = Estimate(coefficients, specification.start(problem, copies))
        start, solution = jax.device_get((start, maximise(problem, copies, start, _STOPPING)))
    return Fitted(
        specification=specification,
        outcome=outcome,
        encodings=encodings,
        whitenings=whitenings,
        strata=sample.strata,
        census=_take_census(sample, outcome),
        labels=sample.frame.index,
        copies=sample.copies,
        layout=layout,
        start=start,
        solution=solution,
    )


def _take_census(sample: Sample, outcome: Outcome) -> Census:
    frequency = sample.frequency
    kinds = outcome.count(sample.response)
    return Census(
        kinds={kind: (int(rows.sum()), float((frequency * rows).sum())) for kind, rows in kinds.items()},
        total_weight=float(frequency.sum()),
        weighted=bool((frequency != 1).any()),
        incomplete=sample.incomplete,
        weightless=sample.weightless,
    )
