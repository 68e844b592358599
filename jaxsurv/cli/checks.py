"""The tests of a model that ``jaxsurv fit --test`` runs."""

import inspect
from typing import Any

from .building import one_of

# The method of a fit that runs each.
TESTS = {
    "proportional-hazards": "proportional_hazards_test",
    "follow-up": "follow_up_test",
    "latency": "check",
    "transforms": "compare_transforms",
    "scales": "compare_scales",
    "truncation": "truncation_test",
    "copula": "copula_test",
}


def tests_named(names: list[str], model: Any) -> list[str]:
    """Before the fit, which may take long."""
    chosen = list(dict.fromkeys(one_of(tuple(TESTS), name, "test") for name in names))
    offered = [name for name, method in TESTS.items() if hasattr(model._fit_type, method)]
    if lacked := [name for name in chosen if name not in offered]:
        raise ValueError(f"{type(model).__name__} has no --test {lacked[0]}. It has {', '.join(offered)}.")
    return chosen


def run_test(fit: Any, name: str, seed: int) -> Any:
    method = getattr(fit, TESTS[name])
    return method(seed=seed) if "seed" in inspect.signature(method).parameters else method()


def as_text(found: Any) -> str:
    return found.to_string(float_format="{:.4g}".format) if hasattr(found, "to_string") else repr(found)


def as_records(found: Any) -> list[dict[str, Any]]:
    if hasattr(found, "to_dict"):
        return list(found.reset_index().to_dict("records"))
    return [
        {name: getattr(found, name) for name in ("statistic", "supremum", "p_value") if hasattr(found, name)}
    ]
