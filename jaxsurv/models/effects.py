"""The words for the parts that several models have."""

from ..fitting.declaration import Effects, Formula

EARLIER = "a higher hazard, so earlier events"


def hazard_effects(
    name: str, formula: Formula, meaning: str, ratio: str | None = "hazard ratio"
) -> dict[str, Effects]:
    runaway = f"a {name} covariate separates the outcomes or does not vary where it matters"
    return {name: Effects(formula, meaning, ratio, runaway=runaway)}


def reversed_hazard_effects(formula: Formula, outcome: str) -> dict[str, Effects]:
    meaning = f"a higher reversed hazard, so {outcome}"
    return hazard_effects("reversed_hazard", formula, meaning, "reversed hazard ratio")


def logistic_effects(formula: Formula, meaning: str, event: str) -> Effects:
    runaway = f"the chance of {event} is on the boundary (0 or 1) for some or all rows (separation)"
    return Effects(formula, meaning, "odds ratio", runaway=runaway)
