"""From a sample and a model's specification to a problem that the solvers can take."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..data.design import INTERCEPT
from ..data.layout import Layout, TracedSample, lay_out
from ..data.sample import Sample
from ..engine.likelihood.networks import Networks
from ..engine.likelihood.predictors import with_offsets
from ..engine.likelihood.problem import LEFT, SPANS, TIME, UNTIL, Problem
from ..engine.likelihood.smooth import FAR_END, FLAGS, SmoothRow
from .baselines.interface import Placing
from .baselines.smooth import SmoothAxis
from .network import NetworkPredictor
from .options import Request
from .penalty import naming_of, penalty_of, spread_of
from .predictor import Predictor, with_offsets_of
from .specification import Specification, is_hidden

# The name under which a fit keeps what a smooth baseline has learnt, among its parts' encodings.
LEARNT = "_baseline {}"


@dataclass(frozen=True)
class Setup:
    specification: Specification
    layout: Layout
    predictors: dict[str, Predictor]
    # By the number of their baseline.
    axes: dict[int, SmoothAxis]
    networks: Networks
    # The coefficients to start from.
    start: dict[str, Any]


def set_up(sample: Sample, specification: Specification, request: Request) -> Setup:
    predictors: dict[str, Predictor] = {}
    designs, inputs, penalty, state = {}, {}, request.penalty, request.state
    for part in specification.parts:
        if part.network is None:
            predictors[part.name], designs[part.name] = Predictor.learn(
                part, sample, state, request.suffix, may_be_sparse=True
            )
        else:
            predictors[part.name], inputs[part.name] = NetworkPredictor.with_inputs(part, sample, state)
            designs[part.name] = np.zeros((len(sample.weight), 0))
    axes: dict[int, SmoothAxis] = {}
    for k, each in enumerate(specification.smooth):
        if each is not None:
            saved = state.encodings.get(LEARNT.format(k) + request.suffix)
            axes[k] = each._axis(
                Placing(sample, k, specification.side, specification.mixture is not None, saved)
            )
            designs |= axes[k].designs(sample.stratum)
    columns = specification.read_columns(sample.frame)
    layout = with_offsets_of(
        predictors.values(), sample, lay_out_model(sample, specification, designs, columns, axes)
    )
    del designs

    formulas = (
        part.name for part in specification.parts if part.network is None and not is_hidden(part.name)
    )
    problem = layout.problem.but(formulas=tuple(formulas))
    packed = {name: each.packed for name, each in predictors.items() if isinstance(each, NetworkPredictor)}
    if packed:
        problem = with_offsets(problem, {})

    def scales(part: str, standardize: bool) -> np.ndarray:
        encoding = predictors[part].encoding
        is_slope = np.array([term != INTERCEPT for term in encoding.terms], float)
        return is_slope * (spread_of(encoding.encode(sample.frame), sample.frequency) if standardize else 1.0)

    if penalty is not None:
        naming = naming_of(specification, predictors)
        problem = problem.but(penalty=penalty_of(penalty, naming, scales, packed))
    arranged: Any = {name: layout.arrange(each) for name, each in inputs.items()}
    start = start_coefficients(
        specification, predictors, sample.share_of(specification.may_be_apart(sample.response))
    )
    for axis in axes.values():
        start |= axis.start()
    return Setup(
        specification,
        replace(layout, problem=problem),
        predictors,
        axes,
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
    return problem.but(
        data=problem.data | {name: xp.full(rows, value) for name, value in specification.held.items()},
        designs=problem.designs | {name: xp.ones((rows, 1)) for name in estimated},
        row=specification.on_free_scales(problem.row),
    )


def lay_out_model(
    sample: Sample | TracedSample,
    specification: Specification,
    designs: dict[str, Any],
    columns: dict[str, Any],
    axes: dict[int, SmoothAxis],
) -> Layout:
    """The problem, with all the data that its rows read."""
    xp: Any = np if isinstance(sample, Sample) else jnp
    declared, response, data = specification.smooth, sample.response, dict[str, Any]()
    seen, competing = response.exact, response.competing
    exact = flags = seen if competing is None else xp.stack([seen, competing], 1)
    if axes and len(declared) > 1:
        # The slots are those of any one step function.
        exact = flags.any(axis=1) if all(declared) else flags[:, declared.index(None)]
    forms = tuple(axes[k].form if each else None for k, each in enumerate(declared))
    row = SmoothRow(specification.row, forms) if axes else specification.row
    layout = lay_out(sample, designs, row, None if all(declared) else specification.rules, exact)
    if axes or specification.reads_time:
        is_stop, is_either = layout.problem.weight > 0, specification.side == "either"
        near, far, left = response.along(specification.rules.mirrored and is_either)
        time, until = layout.arrange(near), layout.arrange(far)
        if response.entry is not None:
            time, until = (xp.where(is_stop, each, layout.arrange(response.entry)) for each in (time, until))
        stratum = 0 if sample.stratum is None else layout.arrange(sample.stratum.astype(float)).astype(int)

        def arranged(flags: Any) -> Any:
            return (layout.arrange(flags.astype(float)) > 0) & is_stop.reshape(-1, *[1] * (flags.ndim - 1))

        # On Turnbull's intervals the layout has told the kinds of row apart.
        if specification.rules.loose_jumps:
            time = xp.where(layout.problem.data[LEFT], until, time)
        else:
            data |= {LEFT: arranged(left)} if is_either or specification.reads_time else {}
            data |= {} if response.until is None else {SPANS: arranged(response.spans)}
        for axis in axes.values():
            data |= axis.data(time, stratum, "", xp) | (
                axis.data(until, stratum, FAR_END, xp) if SPANS in data else {}
            )
        if exact is not flags:
            data[FLAGS] = arranged(flags)
    if specification.reads_time:
        data |= {TIME: time} | ({} if response.until is None else {UNTIL: until})
        data |= {name: layout.arrange(values) for name, values in columns.items()}
    problem = layout.problem.but(data=layout.problem.data | data)
    return replace(layout, problem=with_constants(problem, specification, xp))
