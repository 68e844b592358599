"""Expected values on real data that the project may not ship."""

import json
import warnings
from dataclasses import replace

import pandas as pd
import pytest

import jaxsurv as js

from ..engine.test_engine import compilations

pytestmark = pytest.mark.slow


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:The likelihood has another maximum")
@pytest.mark.parametrize(
    ("data", "count"),
    [
        ("tce.csv", 5),
        ("sim_rounded_lab.csv", 1),
        ("sim_rounded_cure.csv", 3),
        ("atrazine.csv", 4),
        ("sim_zero_inflated.csv", 4),
        ("sim_bivariate.csv", 1),
        ("e1684.csv", 2),
        ("sim_dependent_cure.csv", 1),
        ("sim_current_status.csv", 1),
        ("aids_quarterly.csv", 2),
        ("sim_doubly_truncated.csv", 2),
        ("breast_cosmesis.csv", 2),
        ("sim_inspected.csv", 1),
        ("sim_inspected_cure.csv", 1),
        ("sim_two_limits.csv", 1),
    ],
)
def test_reference_cases(reference_folder, data, count):
    files = reference_folder.glob("reference*.json")
    cases = [case for each in files for case in json.loads(each.read_text()) if case["data"] == data]
    assert len(cases) >= count
    names = {name: getattr(js, name) for name in js.__all__}
    frame = pd.read_csv(reference_folder / "data" / data)
    for case in cases:
        model = eval(case["model"], names)
        # A case that names no rule is of the papers' likelihood.
        if getattr(model, "ties", None) == "auto" and "interval_censored" not in case["outcome"]:
            model = replace(model, ties="breslow")
        fit = model.fit(frame, eval(case["outcome"], names))
        assert fit.converged, case["model"]
        for field in {"params", "se"} & set(case):
            expected = {(part, term): v for part, terms in case[field].items() for term, v in terms.items()}
            found = getattr(fit, field)[list(expected)].to_dict()
            assert found == pytest.approx(expected, rel=1e-4, abs=1e-7), case["model"]
        if "loglik" in case:
            assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4), case["model"]


def test_the_wells_have_two_maxima_and_both_solvers_find_the_higher(reference_folder):
    wells = pd.read_csv(reference_folder / "data" / "tce.csv")
    model = js.ZeroInflatedReversedCox("PopDensity + Depth", zero="PopDensity", ties="breslow")
    for solver in ("newton", "em"):
        with pytest.warns(
            js.ConvergenceWarning, match=r"another maximum, only 0.57 lower .*zero\[PopDensity\]"
        ):
            fit = model.fit(wells, js.left_censored("TCEConc", censored="TCECen"), solver=solver)
        assert fit.loglik == pytest.approx(-251.76922, abs=1e-4)


def test_other_formulas_and_half_the_wells_compile_nothing(reference_folder, without_cache):
    wells = pd.read_csv(reference_folder / "data" / "tce.csv")
    outcome = js.left_censored("TCEConc", censored="TCECen")
    with warnings.catch_warnings(action="ignore"):
        js.ZeroInflatedCox("PopDensity", zero="PopDensity").fit(wells, outcome).summary()
        with compilations() as seen:
            js.ZeroInflatedCox("PopDensity + Depth").fit(wells, outcome).summary()
            js.ZeroInflatedCox("Depth + PctIndLU", zero="PopDensity + Depth").fit(wells, outcome).summary()
            js.ZeroInflatedCox("PopDensity", zero="PopDensity").fit(wells[::2], outcome).summary()
    assert not seen


def test_copper_and_zinc_with_missing_values(reference_folder):
    wells = pd.read_csv(reference_folder / "data" / "copper_zinc.csv")
    margin = js.ZeroInflatedCox("Zone", zero="Zone")
    outcome = js.left_censored("Cu", censored="CuCen"), js.left_censored("Zn", censored="ZnCen")
    with pytest.warns(UserWarning, match="Dropped 5 of 118 rows"):
        fit = js.BivariateZeroInflated(margin, margin).fit(wells, outcome)
    assert fit.converged
    assert fit.se.gt(0).all()
    assert fit.kendall_tau()["lower"] > 0


def test_inverse_weights_on_the_monthly_aids_data(reference_folder):
    """R: SurvTrunc's weights, uncapped, in coxph with Breslow's ties."""
    cases = pd.read_csv(reference_folder / "data" / "aids_monthly.csv")
    fit = js.DoublyTruncatedCox("I(AGE <= 4)", method="ipw", ties="breslow").fit(
        cases, js.doubly_truncated("X", "U", "V")
    )
    assert fit.params.item() == pytest.approx(2.42337, abs=5e-6)


@pytest.mark.parametrize("method", ["likelihood", "em", "ipw"])
def test_childhood_cancers(reference_folder, method):
    children = pd.read_csv(reference_folder / "data" / "child_cancer.csv")
    fit = js.DoublyTruncatedCox("C(Sex)", method).fit(children, js.doubly_truncated("X", "U", "V"))
    assert fit.converged
    # Close to that of a Cox fit to two even groups without truncation.
    assert fit.se.item() == pytest.approx(2 / len(children) ** 0.5, rel=0.35)
