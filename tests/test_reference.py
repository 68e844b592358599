"""Expected values on real data that the project may not ship."""

import json

import pandas as pd
import pytest

import jaxsurv as js

MODELS = (
    "Cox",
    "ZeroInflatedCox",
    "ZeroInflatedReversedCox",
    "BivariateZeroInflated",
    "MixtureCure",
    "Dependent",
)


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:The likelihood has another maximum")
@pytest.mark.parametrize(
    ("data", "count"),
    [
        ("tce.csv", 4),
        ("atrazine.csv", 4),
        ("sim_zero_inflated.csv", 4),
        ("sim_bivariate.csv", 1),
        ("e1684.csv", 2),
        ("sim_dependent_cure.csv", 1),
    ],
)
def test_reference_cases(reference_folder, data, count):
    cases = [
        case
        for case in json.loads((reference_folder / "reference.json").read_text())
        if case["data"] == data and case["model"].startswith(MODELS)
    ]
    assert len(cases) >= count
    names = {name: getattr(js, name) for name in js.__all__}
    frame = pd.read_csv(reference_folder / "data" / data)
    for case in cases:
        fit = eval(case["model"], names).fit(frame, eval(case["outcome"], names))
        assert fit.converged, case["model"]
        for field in {"params", "se"} & set(case):
            expected = {(part, term): v for part, terms in case[field].items() for term, v in terms.items()}
            found = getattr(fit, field)[list(expected)].to_dict()
            assert found == pytest.approx(expected, rel=1e-4, abs=1e-7), case["model"]
        if "loglik" in case:
            assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4), case["model"]


def test_the_wells_have_two_maxima_and_both_solvers_find_the_higher(reference_folder):
    wells = pd.read_csv(reference_folder / "data" / "tce.csv")
    model = js.ZeroInflatedReversedCox("PopDensity + Depth", zero="PopDensity")
    for solver in ("newton", "em"):
        with pytest.warns(
            js.ConvergenceWarning, match=r"another maximum, only 0.57 lower .*zero\[PopDensity\]"
        ):
            fit = model.fit(wells, js.left_censored("TCEConc", censored="TCECen"), solver=solver)
        assert fit.loglik == pytest.approx(-251.76922, abs=1e-4)


def test_copper_and_zinc_with_missing_values(reference_folder):
    wells = pd.read_csv(reference_folder / "data" / "copper_zinc.csv")
    margin = js.ZeroInflatedCox("Zone", zero="Zone")
    outcome = js.left_censored("Cu", censored="CuCen"), js.left_censored("Zn", censored="ZnCen")
    with pytest.warns(UserWarning, match="Dropped 5 of 118 rows"):
        fit = js.BivariateZeroInflated(margin, margin).fit(wells, outcome)
    assert fit.converged
    assert fit.se.gt(0).all()
    assert fit.kendall_tau()["lower"] > 0
