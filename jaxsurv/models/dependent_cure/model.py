"""A cure model whose event is censored by a competing one that depends on it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from ...data.outcome import Outcome
from ...data.outcomes import CompetingRisks
from ...data.sample import Sample
from ...engine.copulas import Clayton, Copula
from ...engine.copulas.copula import LOWEST_LOG
from ...engine.likelihood.problem import Observation, Scalar
from ...engine.likelihood.transformations import Transformed
from ...errors import DataError
from ...fitting.arrays.fit import read_constants
from ...fitting.declaration import Formula
from ...fitting.other_maxima import ALL_APART
from ...fitting.specification import Specification
from ..cure.declaring import as_data_allow, declare_transformed, transformed_effects, without_incidence
from ..cure.transforms import Choice, Transform, choose
from ..outcome_model import OutcomeModel
from ..start_stop import along_paths, check_subjects
from .fit import THETA, DependentCureFit, copula_note

_DEFAULT_COPULA = Clayton(tau=0.3)


@dataclass(frozen=True)
class DependentRow:
    """``pi C_u f1`` (event), ``(pi C_v + 1 - pi) f2`` (competing event), or ``pi C + (1 - pi) v``."""

    margins: tuple[Transformed, ...]
    copula: type[Copula]

    def __call__(
        self, predictors: dict[str, Scalar], baselines: Float[Array, " 2"], observation: Observation
    ) -> Scalar:
        event, competing = observation.exact
        (hazard, log_rate), (other_hazard, other_log_rate) = (
            margin.hazard_and_log_rate(
                predictors, baselines[k], observation._replace(exact=observation.exact[k])
            )
            for k, margin in enumerate(self.margins)
        )
        logs = self.copula.logs(-hazard, -other_hazard, observation.data[THETA])
        # With f2 or v taken out of every row, what is left of a cured subject's chance is 1.
        joint, taken_out = (
            jnp.where(event, logs.given_u - hazard, logs.cdf),
            jnp.minimum(other_hazard, -LOWEST_LOG),
        )
        own = jnp.where(competing, logs.given_v, joint + taken_out)
        rest = log_rate + other_log_rate - other_hazard
        if "incidence" not in predictors:
            return own + rest
        susceptible, cured = jax.nn.sigmoid(predictors["incidence"]), jax.nn.sigmoid(-predictors["incidence"])
        is_cured = observation.in_tail[0] | (observation.data.get(ALL_APART, 0.0) > 0)
        still_to_come = susceptible * jnp.exp(jnp.where(event | is_cured, -jnp.inf, own))
        chance = jnp.where(event, susceptible, cured + still_to_come)
        return jnp.log(chance) + jnp.where(event, own, 0.0) + rest


class _Retreating(Specification):
    # A negative Clayton copula gives no mass to two late times.
    retreats = True


@dataclass(frozen=True)
class DependentCensoringCure(OutcomeModel[DependentCureFit]):
    """The cure model under dependent censoring of Kor (2010, chapter 6).

    A subject is susceptible with chance ``pi = expit(z @ gamma)``. The event and the competing event each
    follow a transformation model, with survival functions ``u`` and ``v``, and among the susceptible::

        P(T1 > s, T2 > t) = C(u(s), v(t))

    The cured have the same ``v``. The data cannot tell the copula's strength, so it is assumed.

    Parameters
    ----------
    formula : str or Network
        The covariates of the part ``latency``, for the time to the event among the susceptible.
    incidence : str, Network or None
        The covariates of the part ``incidence``, for the chance of being susceptible. With None, all are.
    competing : str or Network
        The covariates of the part ``competing``, for the time to the competing event.
    copula : Copula
        With its strength, such as ``Frank(tau=0.5)``.
    transform, competing_transform
        Each time's ``G``, as in `MixtureCure`.
    """

    formula: Formula
    incidence: Formula | None = "1"
    competing: Formula = "1"
    copula: Copula = _DEFAULT_COPULA
    transform: Transform = "ph"
    competing_transform: Transform = "ph"

    _formula_fields = "incidence", "formula", "competing"
    _outcomes = (CompetingRisks,)
    _fit_type = DependentCureFit
    _without_mixture = without_incidence

    def __post_init__(self) -> None:
        super().__post_init__()
        choose("transform", self.transform)
        choose("competing_transform", self.competing_transform)
        if not isinstance(self.copula, Copula):
            raise TypeError(f"copula= must be a copula such as Clayton(tau=0.3); found {self.copula!r}.")
        if self.copula.theta is None:
            raise ValueError(
                f"The data cannot tell the strength of {self.copula!r}. Assume one, such as tau=0.3, "
                "and see what it changes with fit.sensitivity."
            )

    def _choices(self) -> dict[str, Choice]:
        return {name: choose(name, getattr(self, name)) for name in ("transform", "competing_transform")}

    def _declare(self, outcome: Outcome) -> Specification:
        first, second = self._choices().values()
        specification = declare_transformed(
            self.incidence,
            transformed_effects("latency", self.formula, first)
            | transformed_effects("competing", self.competing, second, "competing events"),
            outcome,
            f"{'Regression' if self.incidence is None else 'Cure regression'} "
            f"under dependent censoring, {first.title}; competing event: {second.title}",
            self._choices(),
            **{THETA: self.copula._known_theta()},
        )
        held, notes = specification.held | {ALL_APART: 0.0}, (copula_note(self.copula), *specification.notes)
        row = DependentRow(specification.transforms, type(self.copula))
        return _Retreating(**vars(replace(specification, row=row, held=held, notes=notes)))

    def _for_arrays(
        self, outcome: Outcome, constants: Mapping[str, Any]
    ) -> tuple[Specification, dict[str, Any]]:
        specification, (lower, upper) = self._declare(outcome), self.copula.bounds
        given = read_constants(specification, constants, "tau")
        if "tau" in given:
            if THETA in given:
                raise ValueError("Give theta or tau, not both.")
            tau = given.pop("tau")
            given[THETA] = self.copula._traced_theta(tau) * jnp.where(abs(tau) < 1, 1.0, jnp.nan)
        if THETA in given:
            given[THETA] *= jnp.where((lower <= given[THETA]) & (given[THETA] <= upper), 1.0, jnp.nan)
        return specification, given

    def _specify(self, sample: Sample, outcome: Outcome) -> Specification:
        assert sample.response.competing is not None
        if not sample.response.competing.any():
            raise DataError(f"Column {outcome.columns[2]!r} flags no competing event. Use MixtureCure.")
        check_subjects(sample)
        return along_paths(as_data_allow(self, sample, outcome), sample)
