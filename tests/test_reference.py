"""Expected values on real data that the project may not ship."""

import json

import pandas as pd
import pytest

import jaxsurv as js

# The data sets and models, among those that the reference lists, that this release fits.
CASES = [
    *((data, "ZeroInflatedCox") for data in ("tce.csv", "atrazine.csv", "sim_zero_inflated.csv")),
    *((data, "Cox") for data in ("tce.csv", "atrazine.csv", "sim_zero_inflated.csv")),
    ("e1684.csv", "MixtureCure"),
]
OPTIONS_NOT_OFFERED = ('"mal"', '"weibull"', '"po"')


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize(("data", "model"), CASES)
def test_reference_case(reference_folder, data, model):
    (case,) = [
        case
        for case in json.loads((reference_folder / "reference.json").read_text())
        if case["data"] == data
        and case["model"].startswith(f"{model}(")
        and not any(option in case["model"] for option in OPTIONS_NOT_OFFERED)
    ]
    names = {name: getattr(js, name) for name in js.__all__}
    frame = pd.read_csv(reference_folder / "data" / data)
    fit = eval(case["model"], names).fit(frame, eval(case["outcome"], names))
    assert fit.converged
    for field in ("params", "se"):
        expected = {(part, term): v for part, terms in case[field].items() for term, v in terms.items()}
        assert getattr(fit, field).to_dict() == pytest.approx(expected, rel=1e-4, abs=1e-7)
    assert fit.loglik == pytest.approx(case["loglik"], abs=1e-4)
