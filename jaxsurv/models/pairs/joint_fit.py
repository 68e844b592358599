"""The joint fit of a pair, which starts from the two-stage one."""

from dataclasses import dataclass, fields, replace
from typing import Any

import jax
import numpy as np
from jaxtyping import Float, Int

from ...engine.inference.coefficients import Coefficients
from ...engine.inference.estimator import Estimator, Readout, Statistic
from ...engine.inference.information import with_exact_information
from ...engine.inference.maximum_likelihood import MaximumLikelihood
from ...engine.likelihood.problem import ParameterValues
from ...engine.runtime import float64
from ...engine.solvers.newton import maximise
from ...engine.solvers.solution import Solutions, Status, Stopping
from ...fitting.fitted_outcome import FittedOutcome
from ...fitting.options import Request
from .fitting import FittedPair
from .joint import joint_layout
from .likelihood import by_margin, with_suffixes


@dataclass(frozen=True)
class JointlyFittedPair(FittedPair):
    """It has one solution. Its margins hold their shares of that estimate, to predict from."""

    two_stage: FittedPair
    start: ParameterValues

    is_likelihood = True
    # Its refits are slow, and these show theta's bias as well as eight do a slope's.
    splits = 4

    @property
    def in_stages(self) -> FittedPair:
        return self.two_stage

    @property
    def weight_of_copy(self) -> Float[np.ndarray, " rows"]:
        return self.two_stage.weight_of_copy

    def margin(self, number: int) -> FittedOutcome:
        return _JointMargin(**_fields_of(self.margins[number]), pair=self)

    def slots_of(self, margin: FittedOutcome) -> slice:
        first, second = (len(each.solution.jumps) * each.layout.problem.stepped for each in self.margins)
        return slice(0, first) if margin.suffix == self.margins[0].suffix else slice(first, first + second)

    def of_margins(self, solutions: Solutions) -> Solutions:
        (joint,), shares = solutions, []
        for margin in self.margins:
            own, slots = margin.solution, self.slots_of(margin)
            rates, jumps = own.estimate.log_rates, own.jumps
            if margin.layout.problem.stepped:
                rates, jumps = joint.estimate.log_rates[slots], joint.jumps[slots]
            estimate = ParameterValues(by_margin(joint.estimate.coefficients, margin.suffix), rates)
            shares.append(own._replace(estimate=estimate, jumps=jumps, status=joint.status))
        return tuple(shares)

    def read(self, solutions: Solutions) -> list[Coefficients]:
        (solution,) = solutions
        coefficients = solution.estimate.coefficients
        groups = [
            group.with_suffix(margin.suffix)
            for margin in self.margins
            for group in margin.report(by_margin(coefficients, margin.suffix))
        ]
        return [Coefficients(groups + self.association.report(coefficients), solution)]

    @property
    def inflation(self) -> Float[np.ndarray, " terms"]:
        """Steps and splines bend to suit the copula, and that freedom inflates Kendall's tau."""
        inflation = np.zeros(len(self.bounds))
        is_flexible = any(not each.axes or each.axes[0].is_nuisance for each in self.margins)
        if ("dependence", "theta") in self.terms and is_flexible:
            term = list(self.terms).index(("dependence", "theta"))
            inflation[term] = np.divide(*self.association.tau_with_slope(self.estimates[term]))
        return inflation

    @property
    def rivals(self) -> dict[int, Coefficients]:
        return {}

    @property
    def estimator(self) -> Estimator:
        start = self.solutions[0].estimate if self.status == Status.CONVERGED else self.start
        return MaximumLikelihood(self.layout.problem, (start,))


@dataclass(frozen=True)
class _JointMargin(FittedOutcome):
    """Its errors are the pair's."""

    pair: JointlyFittedPair

    @property
    def are_strata_apart(self) -> bool:
        return False

    @property
    def _terms(self) -> Int[np.ndarray, " terms"]:
        """Where its own are among the pair's."""
        parts = sorted(self.pair.coefficients.items())
        return np.flatnonzero([part.endswith(self.suffix) for part, each in parts for _ in each])

    def _in_pair(self, statistic: Statistic) -> Readout:
        assert isinstance(statistic, Readout)
        combinations: Any = np.zeros((len(statistic.slot), len(self.pair.solutions[0].information)))
        combinations[:, self._terms] = statistic.combinations
        return Readout(combinations, statistic.slot + self.pair.slots_of(self).start, statistic.multiple)

    def solver_influence(self, statistic: Statistic | None = None) -> Float[np.ndarray, "values rows"]:
        if statistic is None:
            return self.pair.solver_influence()[self._terms]
        return self.pair.solver_influence(self._in_pair(statistic))

    def covariance_of(
        self, statistic: Statistic, other: Statistic | None = None
    ) -> Float[np.ndarray, "values others"]:
        return self.pair.covariance_of(self._in_pair(statistic), other and self._in_pair(other))

    def solver_covariance(self) -> Float[np.ndarray, "terms terms"]:
        return self.pair.solver_covariance()[np.ix_(self._terms, self._terms)]

    def solver_sandwich(self) -> Float[np.ndarray, "terms terms"]:
        return self.pair.solver_sandwich()[np.ix_(self._terms, self._terms)]


def fit_jointly(pair: FittedPair, request: Request) -> JointlyFittedPair:
    layout = joint_layout(pair.layout, [each.layout for each in pair.margins])
    last = pair.solutions[-1].estimate if pair.status == Status.CONVERGED else pair.association.start
    near = [each.warm_starts[0] for each in pair.margins]
    rates = [own.log_rates for own, each in zip(near, pair.margins, strict=True) if not each.axes]
    start = ParameterValues(
        last.coefficients | with_suffixes(*(each.coefficients for each in near)),
        np.concatenate(rates or [last.log_rates]),  # type: ignore[arg-type]
    )
    if (solution := request.state.solved.get("joint")) is None:
        problem = layout.problem
        copies: Any = layout.arrange(pair.copies)
        with float64():
            solution = jax.device_get((request.optax_solver or maximise)(problem, copies, start, Stopping()))
            if problem.reader and solution.status <= Status.DIVERGED:
                solution = jax.device_get(with_exact_information(problem, copies, solution))
    changed: dict[str, Any] = {"title": pair.title.replace("two stages", "joint"), "solutions": (solution,)}
    changed |= {"solved": pair.solved | {"joint": solution}, "layout": layout}
    fitted = JointlyFittedPair(**_fields_of(pair) | changed, two_stage=pair, start=start)
    shares = zip(pair.margins, fitted.of_margins((solution,)), strict=True)
    return replace(fitted, margins=tuple(replace(margin, solutions=(own,)) for margin, own in shares))


def _fields_of(fitted: Any) -> dict[str, Any]:
    return {field.name: getattr(fitted, field.name) for field in fields(fitted)}
