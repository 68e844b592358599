"""From a sample and a model's specification to a problem that the solvers can take."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Bool

from ..data.design import INTERCEPT
from ..data.layout import Layout, lay_out, lay_out_without_steps
from ..data.outcomes import Response
from ..data.sample import Sample
from ..engine.likelihood.networks import Networks
from ..engine.likelihood.offsets import with_offsets
from ..engine.likelihood.parameters import constrained
from ..engine.likelihood.problem import LEFT, TIME, Problem
from ..engine.likelihood.weibull import FLAGS, WeibullRow
from .network import NetworkPredictor
from .options import Request, Ridge
from .penalty import naming_of, own_penalty, ridge_penalty, spread_of
from .predictor import Predictor
from .specification import Specification
from .weibull import WeibullAxis


@dataclass(frozen=True)
class Setup:
    specification: Specification
    layout: Layout
    predictors: dict[str, Predictor]
    # By the number of their baseline.
    weibulls: dict[int, WeibullAxis]
    networks: Networks
    # The coefficients to start from.
    start: dict[str, Any]


def set_up(sample: Sample, specification: Specification, request: Request, suffix: str = "") -> Setup:
    predictors: dict[str, Predictor] = {}
    designs, inputs, penalty, state = {}, {}, request.penalty, request.state
    for part in specification.parts:
        if part.network is None:
            predictors[part.name], designs[part.name] = Predictor.learn(part, sample, state, suffix)
        else:
            predictors[part.name], inputs[part.name] = NetworkPredictor.with_inputs(part, sample, state)
            designs[part.name] = np.zeros((len(sample.weight), 0))
    weibulls = {k: WeibullAxis.of(sample, law) for k, law in enumerate(specification.laws) if law}
    for axis in weibulls.values():
        designs |= axis.designs(sample)
    layout = _lay_out(sample, designs, specification)
    del designs

    problem = layout.problem
    problem = replace(problem, data=problem.data | _data(sample, layout, specification, weibulls))
    problem = with_constants(problem, specification)
    packed = {name: each.packed for name, each in predictors.items() if isinstance(each, NetworkPredictor)}
    if packed:
        problem = with_offsets(problem, {})
    if isinstance(penalty, Ridge):
        scales = {name: _scales(each, sample, penalty.standardize) for name, each in predictors.items()}
        problem = replace(
            problem, penalty=ridge_penalty(penalty, naming_of(specification, predictors), scales, packed)
        )
    elif penalty is not None:
        problem = replace(problem, penalty=own_penalty(penalty, naming_of(specification, predictors), packed))
    arranged: Any = {name: layout.arrange(each) for name, each in inputs.items()}
    start = start_coefficients(specification, predictors, sample.censored_share)
    for axis in weibulls.values():
        start |= axis.start()
    return Setup(
        specification,
        replace(layout, problem=problem),
        predictors,
        weibulls,
        Networks(packed, arranged),
        start,
    )


def start_coefficients(
    specification: Specification, predictors: dict[str, Predictor], censored: float
) -> dict[str, Any]:
    linear = {
        name: each.start(specification.start_intercept(each.part, censored))
        for name, each in predictors.items()
    }
    return linear | {name: np.array([each.start]) for name, each in specification.estimated.items()}


def with_constants(problem: Problem, specification: Specification, xp: Any = np) -> Problem:
    """Give each row the values that are held, and the parameters that are estimated."""
    rows, estimated = len(problem.weight), specification.estimated
    return replace(
        problem,
        data=problem.data | {name: xp.full(rows, value) for name, value in specification.held.items()},
        designs=problem.designs | {name: xp.ones((rows, 1)) for name in estimated},
        row=constrained(problem.row, {name: each.bounds for name, each in estimated.items()}),
    )


def _lay_out(sample: Sample, designs: dict[str, np.ndarray], specification: Specification) -> Layout:
    laws, response = specification.laws, sample.response
    row = WeibullRow(specification.row, laws) if any(laws) else specification.row
    if not all(laws):
        if any(laws):
            # The slots are those of the one step function.
            exact = _flags(response)[:, laws.index(None)]
            sample = replace(sample, response=response._replace(exact=exact, competing=None))
        return lay_out(sample, designs, row, specification.rules)
    flags = _flags(response)
    ends: Any = flags if flags.shape[1] > 1 and not laws else flags.any(axis=1)
    return lay_out_without_steps(sample.weight, ends, designs, {}, row, response.entry)


def _data(
    sample: Sample, layout: Layout, specification: Specification, weibulls: dict[int, WeibullAxis]
) -> dict[str, Any]:
    if not (weibulls or specification.is_own):
        return {}
    response, is_stop = sample.response, layout.problem.weight > 0
    time, data = layout.arrange(response.time), dict[str, Any]()
    if response.entry is not None:
        time = np.where(is_stop, time, layout.arrange(response.entry))
    for axis in weibulls.values():
        data |= axis.data(time, layout.arrange(sample.stratum.astype(float)).astype(int))
    if weibulls and len(specification.laws) > 1:
        data[FLAGS] = (layout.arrange(_flags(response).astype(float)) > 0) & is_stop[:, None]
    if specification.is_own:
        left = specification.left_of(response.exact, response.left)
        data |= {TIME: time, LEFT: layout.arrange(left.astype(float)) > 0}
        data |= {
            name: layout.arrange(values) for name, values in specification.read_columns(sample.frame).items()
        }
    return data


def _scales(predictor: Predictor, sample: Sample, standardize: bool) -> np.ndarray:
    is_slope = np.array([term != INTERCEPT for term in predictor.terms], float)
    return is_slope * (
        spread_of(predictor.encoding.encode(sample.frame), sample.frequency) if standardize else 1.0
    )


def _flags(response: Response) -> Bool[np.ndarray, "rows events"]:
    return np.column_stack([each for each in (response.exact, response.competing) if each is not None])
