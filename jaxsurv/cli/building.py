"""From the options of `fit` to a model and its outcome. An option that would go unused is refused."""

import dataclasses
import re
from typing import Any

import jaxsurv as js

# A model of the user's own needs code.
MODELS = tuple(name for name in js._MODELS if name != "RowModel")
_MODEL_OPTIONS = (
    *("formula", "zero", "incidence", "competing", "ties", "method", "margin_method", "baseline"),
    *("transform", "competing_transform", "copula", "tau", "theta", "psi", "scale", "side", "threshold"),
    "truncation",
)
_DATES = ("since", "date_format")
# Each function, with the options that it needs and then those that it may have.
_OUTCOMES = {
    "left_censored": (
        ("value",),
        ("censored", "detected", "limit", "quantification_limit", "substituted", "unit", "code"),
    ),
    "right_censored": (("time", "event"), ("entry", "id", "code", *_DATES)),
    "right_censored by its other flag": (("time", "censored"), ("entry", "id", "code", *_DATES)),
    "competing_risks": (("time", "event", "competing_event"), ("entry", "id", "code", *_DATES)),
    "doubly_censored": (("time", "left", "right"), ()),
    "interval_censored": (("lower", "upper"), ("entry", *_DATES)),
    "doubly_truncated": (("time",), ("lower", "upper")),
}
_OUTCOME_OPTIONS = tuple(
    dict.fromkeys(name for needed, others in _OUTCOMES.values() for name in needed + others)
)


def model_named(name: str) -> str:
    return one_of(MODELS, name, "model")


def build_outcome(model: str, given: dict[str, Any]) -> Any:
    named = {name: given[name] for name in _OUTCOME_OPTIONS if given[name] not in (None, False, [], ())}
    margins = _margins(getattr(js, model))
    takes = next(iter(margins.values()), getattr(js, model))._outcome_names()
    takes = takes[:1] if margins else takes
    kinds = [kind for name in takes for kind in _OUTCOMES if kind.split()[0] == name]
    for kind in kinds:
        needed, others = _OUTCOMES[kind]
        if set(needed) <= named.keys() <= {*needed, *others} and (
            kind != "doubly_truncated" or len(named) > 1
        ):
            break
    else:
        ways = ", or ".join(
            _flags(_OUTCOMES[each][0]) + (f" [{_flags(_OUTCOMES[each][1])}]" if _OUTCOMES[each][1] else "")
            for each in kinds
        )
        raise ValueError(
            f"{model} needs its outcome as {ways}; found {_flags(tuple(named)) or 'none of them'}."
        )
    if margins and len(named["value"]) != 2:
        raise ValueError(f"{model} needs --value twice, once for each outcome.")
    outcomes, codes = [], {"codes": _codes(named.pop("code"))} if "code" in named else {}
    for own in _by_margin(named, model):
        own = {name.removesuffix("_event"): each for name, each in own.items()}
        limits = {name: _number_or_text(each) for name, each in own.items() if name.endswith("limit")}
        outcomes.append(getattr(js, kind.split()[0])(**own | limits | codes))
    return outcomes if margins else outcomes[0]


def _codes(texts: list[str]) -> dict[str, str]:
    codes: dict[str, str] = {}
    for text in texts:
        code, sign, meaning = (each.strip() for each in text.rpartition("="))
        if not (code and sign) or codes.setdefault(code, meaning.lower()) != meaning.lower():
            raise ValueError(
                f"Give --code a code and its one meaning, as in K=below or Dead=event; found {text!r}."
            )
    return codes


def build_model(name: str, given: dict[str, Any]) -> Any:
    named: dict[str, Any] = {"formula": ["1"]} | {
        each: given[each] for each in _MODEL_OPTIONS if given[each] not in (None, [], ())
    }
    kind = getattr(js, name)
    if margins := _margins(kind):
        # The options that can be repeated are the margins'.
        repeated = {each: value for each, value in named.items() if isinstance(value, list | tuple)}
        arguments = {each: value for each, value in named.items() if each not in repeated}
        for (field, margin), own in zip(margins.items(), _by_margin(repeated, name), strict=True):
            own |= {"baseline": _baseline(own["baseline"])} if "baseline" in own else {}
            arguments[field] = margin(**{each.removeprefix("margin_"): value for each, value in own.items()})
    else:
        # The last one holds, as for any option that a pair does not repeat.
        named |= {"ties": named["ties"][-1]} if "ties" in named else {}
        (arguments,) = _by_margin(named, name)
    fields = {field.name: field for field in dataclasses.fields(kind)}
    if "copula" in fields:
        arguments |= _copula(arguments, needs_strength="theta" not in fields)
    if unused := [each for each in arguments if each not in fields]:
        raise ValueError(f"{name} has no option {_flags(tuple(unused))}.")
    readers: dict[str, Any] = {
        "incidence": _formula_or_none,
        "psi": _psi,
        "baseline": _baseline,
        "transform": _transform,
        "competing_transform": _transform,
    }
    return kind(
        **{each: readers[each](value) if each in readers else value for each, value in arguments.items()}
    )


def _margins(kind: Any) -> dict[str, Any]:
    """Those of a model's arguments that are models of one outcome each, with their classes."""
    return {each.name: each.type for each in dataclasses.fields(kind) if hasattr(each.type, "_outcomes")}


def _by_margin(named: dict[str, Any], model: str) -> list[dict[str, Any]]:
    """An option that is given once holds for both outcomes of a pair."""
    count = len(_margins(getattr(js, model))) or 1
    for name, value in named.items():
        if isinstance(value, list | tuple) and len(value) > count:
            raise ValueError(f"{model} takes {_flags((name,))} at most {'twice' if count > 1 else 'once'}.")
    return [
        {
            name: value[k % len(value)] if isinstance(value, list | tuple) else value
            for name, value in named.items()
        }
        for k in range(count)
    ]


def _copula(arguments: dict[str, Any], needs_strength: bool) -> dict[str, Any]:
    """It takes ``tau``, and a number as ``theta``, out of the arguments."""
    strength = {"tau": arguments.pop("tau")} if "tau" in arguments else {}
    if "theta" in arguments and (needs_strength or arguments["theta"].strip() != "1"):
        if isinstance(theta := _number_or_text(arguments["theta"]), float):
            strength["theta"] = theta
            del arguments["theta"]
        elif needs_strength:
            raise ValueError(f"--theta must be a number; found {theta!r}.")
    if not (strength or "copula" in arguments):
        return {}
    family = one_of(
        ("Clayton", "Frank", "Gumbel", "Independence"), arguments.get("copula", "Clayton"), "copula"
    )
    if family == "Independence" and strength:
        raise ValueError("The independence copula takes no --tau or --theta.")
    if family != "Independence" and needs_strength and not strength:
        raise ValueError("The data cannot tell the copula's strength. Assume one, such as --tau 0.3.")
    return {"copula": getattr(js, family)(**strength)}


def _transform(text: str) -> Any:
    if not (found := re.fullmatch(r"\s*([A-Za-z_-]+)\s*(?:\((?:\s*[a-z]+\s*=)?([^()]*)\)|:(.+))?\s*", text)):
        raise ValueError(
            f"Cannot read the transform {text!r}. Use ph, po, Logarithmic, BoxCox, or as in 'BoxCox(0.5)'."
        )
    name = one_of(("ph", "po", "Logarithmic", "BoxCox"), found[1], "transform")
    value = (found[2] or found[3] or "").strip()
    if name in ("ph", "po"):
        if value:
            raise ValueError(f"The transform {name} has no parameter.")
        return name
    return getattr(js, name)(_number_or_text(value) if value else None)


def _baseline(text: str) -> Any:
    found = re.fullmatch(r"(?i)\s*spline\s*(?:\(\s*(?:df\s*=\s*)?([0-9]+)\s*\)|:\s*([0-9]+))\s*", text)
    return js.SplineBaseline(None, int(found[1] or found[2])) if found else text


def _formula_or_none(text: str) -> str | None:
    return None if text.strip().lower() == "none" else text


def _psi(text: str) -> str | float:
    """As in Python, the text ``1`` is the formula of a constant."""
    return text if text.strip() == "1" else _number_or_text(text)


def _number_or_text(text: str) -> str | float:
    if re.fullmatch(r"\s*[-+]?[0-9]+,[0-9]+\s*", text):
        raise ValueError(f"Write {text!r} with a decimal point. A number in an option never has a comma.")
    return (
        float(text)
        if re.fullmatch(r"\s*[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?\s*", text)
        else text
    )


def one_of(names: tuple[str, ...], given: str, what: str) -> str:
    for name in names:
        if name.lower().replace("-", "") == re.sub("[-_ ]", "", given).lower():
            return name
    raise ValueError(f"There is no {what} {given!r}. Choose from {', '.join(names)}.")


def _flags(names: tuple[str, ...]) -> str:
    return " ".join(f"--{name.replace('_', '-')}" for name in names)
