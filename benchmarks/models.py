"""The model and the outcome of each kind of job."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

import jaxsurv as js

from .jobs import Job
from .samples import CLAYTON_THETA, covariate_names


def own_row(eta, baseline, row):
    """The zero-inflated Cox model, as a user would write it."""
    zero, hazard = jax.nn.sigmoid(eta["zero"]), jnp.exp(eta["hazard"]) * baseline
    detected = jnp.log(1 - zero) + eta["hazard"] - hazard
    return jnp.where(row.exact, detected, jnp.log(zero + (1 - zero) * (1 - jnp.exp(-hazard))))


def model_of(job: Job) -> tuple[Any, Any]:
    kind, formula = job.kind, " + ".join(covariate_names(job.covariates))
    left, right = js.left_censored("time", censored="censored"), js.right_censored("time", event="exact")
    ml, weibull, spline = (
        js.ZeroInflatedCox(formula, formula, baseline=each) for each in ("nonparametric", "weibull", "spline")
    )
    both = (left, js.left_censored("time2", censored="censored2"))
    varying, interval = f"{formula} + switch", {"entry": "start", "id": "id"}
    paths, copula = js.right_censored("time", "exact", **interval), js.Clayton(CLAYTON_THETA)
    risks = partial(js.competing_risks, "time", "exact", "competing")
    status, window = (
        js.doubly_censored("time", "left", "right"),
        js.doubly_truncated("time", "lower", "upper"),
    )
    between = js.interval_censored("lower", "upper")
    model, outcome = {
        "zero-inflated": (ml, left),
        "own": (js.RowModel(own_row, {"zero": formula, "hazard": formula}, js.StepBaseline("hazard")), left),
        "clustered": (ml, left),
        "intervals": (ml, left),
        "mal": (js.ZeroInflatedCox(formula, zero=formula, method="mal"), left),
        "weibull": (weibull, left),
        "reversed": (js.ZeroInflatedReversedCox(formula, zero=formula), left),
        "pair": (js.BivariateZeroInflated(ml, ml), both),
        "weibull-pair": (js.BivariateZeroInflated(weibull, weibull, method="joint"), both),
        "spline-pair": (js.BivariateZeroInflated(spline, spline, method="joint"), both),
        "joint-pair": (js.BivariateZeroInflated(ml, ml, method="joint"), both),
        "cure": (js.MixtureCure(formula, incidence=formula), right),
        "cox": (js.Cox(formula), right),
        "left-cox": (js.Cox(formula), left),
        "odds": (js.MixtureCure(formula, formula, "po"), right),
        "estimated-r": (js.MixtureCure(formula, formula, js.Logarithmic(), ties="breslow"), right),
        "dependent": (js.DependentCensoringCure(formula, formula, formula, copula), risks()),
        "cox-paths": (js.Cox(varying), paths),
        "odds-paths": (js.MixtureCure(varying, formula, "po"), paths),
        "dependent-paths": (js.DependentCensoringCure(varying, formula, formula, copula), risks(**interval)),
        "aft": (js.AFTCure(formula, formula), right),
        "aft-gehan": (js.AFTCure(formula, formula, method="gehan"), right),
        "aft-li-taylor": (js.AFTCure(formula, formula, method="li_taylor"), right),
        "location-shift": (js.AFTCure(formula, formula, scale="identity"), right),
        "aft-spline": (js.AFTCure(formula, formula, baseline="spline"), right),
        "lu-ying": (js.MixtureCure(formula, formula, method="lu_ying"), right),
        "current-status": (js.Cox(formula), status),
        "doubly-censored": (js.Cox(formula), status),
        "visits": (js.Cox(formula), between),
        "visits-spline": (js.Cox(formula, baseline="spline"), between),
        "visits-cure": (js.MixtureCure(formula, formula), between),
        "modified": (js.ModifiedCox(formula), status),
        "modified-left": (js.ModifiedCox(formula, side="left"), status),
        "truncated": (js.DoublyTruncatedCox(formula), window),
        "truncated-em": (js.DoublyTruncatedCox(formula, "em"), window),
        "truncated-ipw": (js.DoublyTruncatedCox(formula, "ipw"), window),
        "truncated-weibull": (js.DoublyTruncatedCox(formula, truncation="weibull"), window),
        "truncated-odds": (js.DoublyTruncatedCox(formula, transform="po"), window),
        "aids": (
            js.DoublyTruncatedCox("I(AGE <= 4)", "ipw", ties="breslow"),
            js.doubly_truncated("X", "U", "V"),
        ),
    }[kind]
    if job.grouped or job.ties:
        # With ties the default chooses to group, and that choice is timed too.
        model = replace(model, ties="breslow" if not job.grouped else "auto" if job.ties else "grouped")
    return model, outcome
