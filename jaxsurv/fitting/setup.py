"""From a sample and a model's specification to a problem that the solvers can take."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..data.design import INTERCEPT
from ..data.layout import Layout, TracedSample, lay_out
from ..data.sample import Sample
from ..engine.likelihood.networks import Networks
from ..engine.likelihood.predictors import with_offsets
from ..engine.likelihood.problem import LEFT, TIME, Problem
from ..engine.likelihood.weibull import FLAGS, WeibullRow
from .network import NetworkPredictor
from .options import Request
from .penalty import naming_of, penalty_of, spread_of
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


def set_up(sample: Sample, specification: Specification, request: Request) -> Setup:
    predictors: dict[str, Predictor] = {}
    designs, inputs, penalty, state = {}, {}, request.penalty, request.state
    for part in specification.parts:
        if part.network is None:
            predictors[part.name], designs[part.name] = Predictor.learn(part, sample, state, request.suffix)
        else:
            predictors[part.name], inputs[part.name] = NetworkPredictor.with_inputs(part, sample, state)
            designs[part.name] = np.zeros((len(sample.weight), 0))
    weibulls = {
        k: WeibullAxis.of(sample, each, specification.side)
        for k, each in enumerate(specification.weibulls)
        if each
    }
    for axis in weibulls.values():
        designs |= axis.designs(sample)
    columns = specification.read_columns(sample.frame)
    layout = lay_out_model(sample, specification, designs, columns, weibulls.values())
    del designs

    problem = layout.problem
    packed = {name: each.packed for name, each in predictors.items() if isinstance(each, NetworkPredictor)}
    if packed:
        problem = with_offsets(problem, {})

    def scales(part: str, standardize: bool) -> np.ndarray:
        encoding = predictors[part].encoding
        is_slope = np.array([term != INTERCEPT for term in encoding.terms], float)
        return is_slope * (spread_of(encoding.encode(sample.frame), sample.frequency) if standardize else 1.0)

    if penalty is not None:
        naming = naming_of(specification, predictors)
        problem = replace(problem, penalty=penalty_of(penalty, naming, scales, packed))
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
        row=specification.on_free_scales(problem.row),
    )


def lay_out_model(
    sample: Sample | TracedSample,
    specification: Specification,
    designs: dict[str, Any],
    columns: dict[str, Any],
    weibulls: Collection[WeibullAxis],
) -> Layout:
    """The problem, with all the data that its rows read."""
    xp: Any = np if isinstance(sample, Sample) else jnp
    declared, response, data = specification.weibulls, sample.response, dict[str, Any]()
    seen, competing = response.exact, response.competing
    exact = flags = seen if competing is None else xp.stack([seen, competing], 1)
    if weibulls and len(declared) > 1:
        # The slots are those of any one step function.
        exact = flags.any(axis=1) if all(declared) else flags[:, declared.index(None)]
    row = WeibullRow(specification.row, declared) if weibulls else specification.row
    layout = lay_out(sample, designs, row, None if all(declared) else specification.rules, exact)
    if weibulls or specification.reads_time:
        is_stop, time = layout.problem.weight > 0, layout.arrange(response.time)
        time = time if response.entry is None else xp.where(is_stop, time, layout.arrange(response.entry))
        stratum = 0 if sample.stratum is None else layout.arrange(sample.stratum.astype(float)).astype(int)
        for axis in weibulls:
            data |= axis.data(time, stratum, xp)
        if exact is not flags:
            data[FLAGS] = (layout.arrange(flags.astype(float)) > 0) & is_stop[:, None]
    if specification.reads_time:
        data |= {TIME: time, LEFT: layout.arrange(response.left.astype(float)) > 0}
        data |= {name: layout.arrange(values) for name, values in columns.items()}
    problem = replace(layout.problem, data=layout.problem.data | data)
    return replace(layout, problem=with_constants(problem, specification, xp))
