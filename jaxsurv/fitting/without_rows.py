"""A fit as plain values that hold no row of its data, and the fit that they give back.

The names here are part of the saved format.
"""

from dataclasses import fields, replace
from typing import Any

import jax
import numpy as np
import pandas as pd

from ..data.design import restored_encoding
from ..data.formulas import parse
from ..data.layout import Layout, Rules
from ..data.outcome import Outcome
from ..data.span import Span
from ..data.strata import Strata
from ..data.units import Units
from ..data.whitening import Whitening
from ..engine.likelihood.law import CensoredRow, Curve
from ..engine.likelihood.problem import Problem
from ..engine.solvers.solution import Solution, Status
from .baselines.smooth import Extent
from .estimate import Digest
from .fitted_model import FittedModel
from .fitted_outcome import FittedOutcome
from .network import NetworkPredictor
from .predictor import Offset, Predictor
from .row_grid import RowGrid
from .specification import Part, Specification

Kept = dict[str, Any]

_OF_UNITS = "clustered", "sampled", "robust"


def keep_common(fitted: FittedModel) -> Kept:
    def lean(solution: Solution) -> Solution:
        """The rates would only start a refit."""
        none: Any = np.zeros(0)
        return solution._replace(estimate=solution.estimate._replace(log_rates=none))

    has_errors = fitted.status == Status.CONVERGED and not fitted.why_no_errors
    return {
        "title": fitted.title,
        "outcome_name": fitted.outcome_name,
        "notes": fitted.notes,
        "strata": fitted.strata.levels,
        "rows": len(fitted.labels),
        "units": {name: getattr(fitted.units, name) for name in _OF_UNITS},
        "solutions": tuple(map(lean, fitted.solutions)),
        "covariance": fitted.covariance,
        "solver_covariance": fitted.solver_covariance() if has_errors else None,
        "solver_sandwich": fitted.solver_sandwich() if has_errors else None,
        "penalty": fitted.penalty,
        "errors": fitted.errors._asdict(),
        "bias": fitted.bias,
    }


def restore_common(kind: type, kept: Kept, **own: Any) -> Any:
    """Whatever else the kind has is made of rows, and is None."""
    required = {each.name: None for each in fields(kind) if not each.kw_only}
    common = {name: kept[name] for name in ("title", "outcome_name", "notes", "solutions")}
    common |= {
        "strata": Strata(kept["strata"]),
        "labels": pd.RangeIndex(kept["rows"]),
        "units": Units(pd.RangeIndex(0), None, np.zeros(0), **kept["units"]),
    }
    known: Kept = {"header": {}, "doubts": (), "milestones": None, "errors": {}, "bias": 0.0, "profiles": {}}
    known |= kept
    return kind(**required | common | own, digest=Digest(*(known[name] for name in Digest._fields)))


def keep_outcome(fitted: FittedOutcome) -> Kept:
    layout, specification = fitted.layout, fitted.specification
    slots = {name: getattr(layout, name) for name in ("slot_time", "slot_stratum", "slot_earliest")}
    return keep_common(fitted) | {
        "suffix": fitted.suffix,
        "rules": vars(specification.rules),
        "predictors": {name: keep_predictor(each) for name, each in fitted.predictors.items()},
        "slots": slots | {"room": len(layout.problem.opens)},
        "axes": {k: [*each.extent[:2], each.saved] for k, each in fitted.axes.items()},
        "span": fitted.span._asdict(),
        "milestones": fitted.milestones,
        "own": {name: getattr(fitted, name) for name in fitted.kept_fields},
    }


def restore_outcome(
    kind: type[FittedOutcome], kept: Kept, specification: Specification, outcome: Outcome
) -> FittedOutcome:
    specification, slots = replace(specification, rules=Rules(**kept["rules"])), dict(kept["slots"])
    none: Any = np.zeros(0)
    opens: Any = np.ones(slots.pop("room"), bool)
    stepped = not all(specification.smooth)
    problem = Problem({}, none, none, none, none, opens, {}, specification.row, stepped=stepped)
    marks, strata, axes = kept["milestones"], len(kept["strata"]), {}
    for k, (centre, spread, saved) in kept["axes"].items():
        listed = marks[marks > 0]
        extent = Extent(centre, spread, np.tile(listed, strata), np.repeat(np.arange(strata), len(listed)))
        axes[k] = specification.smooth[k]._at(k, extent, saved)
    return restore_common(
        kind,
        kept,
        specification=specification,
        outcome=outcome,
        predictors={
            part.name: restore_predictor(part, kept["predictors"][part.name]) for part in specification.parts
        },
        layout=Layout(problem, none, final=none, **slots),
        span=Span(**kept["span"]),
        axes=axes,
        suffix=kept["suffix"],
        **{name: kept["own"][name] for name in kind.kept_fields},
    )


def keep_predictor(predictor: Predictor) -> Kept:
    offset, network = predictor.offset, predictor if isinstance(predictor, NetworkPredictor) else None
    return {
        "encoding": (network.inputs if network else predictor.encoding).whole_state,
        "whitening": vars(predictor.whitening),
        "offset": offset and [offset.encoding.whole_state, offset.mean],
        "network": network and [network.centre, network.spread, jax.tree.leaves(network.packed.weights)],
    }


def restore_predictor(part: Part, kept: Kept) -> Predictor:
    assert part.formula is not None
    formula, offsets = parse(
        part.formula, force_intercept=bool(part.network) or not part.has_intercept
    ).apart()
    encoding, whitening = restored_encoding(formula, kept["encoding"]), Whitening(**kept["whitening"])
    offset = kept["offset"] and Offset(restored_encoding(offsets, kept["offset"][0]), kept["offset"][1])
    if part.network:
        return NetworkPredictor.of(part, encoding, len(whitening.centre), offset, *kept["network"])
    return Predictor(part, encoding, whitening, offset=offset)


def fingerprint(fitted: FittedOutcome) -> np.ndarray:
    """What its law and its networks give at some fixed inputs, by which a user's code is known again."""
    specification, count = fitted.specification, len(fitted.specification.scaling)
    events = len(fitted.outcome.causes) or 1
    grid = RowGrid(
        dict.fromkeys(fitted.predictors, np.array([[-0.4], [0.3]])) | fitted.parameters,
        [np.array([-1.0, 0.5])] * count,
        [False] * events,
        [False] * events,
        fitted.milestones[[8, 24]],
        specification.censors_left,
        specification.held | dict.fromkeys(specification.columns, 1.0),
    )
    curve = specification.curve if count < 2 else Curve(CensoredRow(specification.row))
    outputs = (each.outputs((each.centre + each.spread)[None]) for each in fitted.networks.values())
    return np.concatenate([grid.values(specification.on_free_scales(curve)).ravel(), *outputs])
