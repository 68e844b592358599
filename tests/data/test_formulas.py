"""A formula means what it says: whatever its columns are called, and whichever rows are asked about."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.data.design import learn_encoding
from jaxsurv.data.formula_text import quote
from jaxsurv.data.formulas import parse

from ..samples import assert_survives_saving, case_table

NAMES, OUTCOME = case_table("names.csv"), js.right_censored("t", "e")
PERIODS = js.right_censored("stop", "ev", "start")


def cox(formula, frame=NAMES, **options):
    return js.Cox(formula).fit(frame, OUTCOME, **options)


@pytest.mark.parametrize(
    "formula",
    [
        "I(age - age.mean())",
        "I(age - np.median(age))",
        "I(age / age.std())",
        "{(age - min(age)) / np.ptp(age)}",
        "I(age - age.sum() / len(age))",
        "I(age - age[g == 1].iloc[3])",
        "scale(age - age.quantile([0.2, 0.5]).mean())",
        "np.maximum(age, np.zeros(len(age)))",
    ],
)
def test_a_summary_of_the_rows_is_learnt(formula):
    """Each is a linear function of age, for which R's survfit gives 0.818."""
    fit, new = cox(formula), NAMES.iloc[[2]].set_axis(["new"])
    assert fit.predict_survival(new, 1).iloc[0, 0] == pytest.approx(0.818, abs=5e-4)
    assert_survives_saving(fit, lambda each: each.predict_survival(new, 1), trusted=True)


def test_a_transform_that_comes_twice_keeps_one_state():
    fit = cox("I(scale(age) + scale(age)**2)")
    assert fit.predict_survival(NAMES.head(3), 1).iloc[0, 0] == pytest.approx(0.670, abs=5e-4)


def test_the_codes_and_the_order_of_categories_are_the_fits():
    stage = pd.cut(NAMES["age"], [0, 50, 65, 100], labels=["low", "mid", "high"])
    fit = cox("I(stage.cat.codes) + I(stage > 'low')", frame := NAMES.assign(stage=stage))
    alone = fit.predict_survival(pd.DataFrame({"stage": ["high"]}), 1)
    plain = cox("a + b", NAMES.assign(a=stage.cat.codes, b=frame["age"] > 50))
    np.testing.assert_allclose(alone, plain.predict_survival(pd.DataFrame({"a": [2], "b": [1]}), 1))


@pytest.mark.parametrize(
    "code",
    [
        "age.rank()",
        "age.cumsum()",
        "age.duplicated()",
        "age - age.groupby(g).transform('mean')",
        "np.arange(len(age)) % 3",
        "age.map(lambda each: (age < each).sum())",
        "sum(scale(each) for each in (age, g))",
    ],
)
def test_what_cannot_be_learnt_is_fitted_and_predicts_only_its_own_rows(code):
    fit, frame = (
        cox(f"I({code})"),
        NAMES.assign(own=eval(code, {"np": np, "scale": lambda x: (x - x.mean()) / x.std(), **NAMES})),
    )
    computed = cox("own", frame)
    np.testing.assert_allclose(fit.params, computed.params)
    np.testing.assert_allclose(fit.predict_survival(NAMES[2:5], 1), computed.predict_survival(frame[2:5], 1))
    for new in NAMES[2:5].reset_index(drop=True), NAMES.assign(age=NAMES["age"] + 1):
        with pytest.raises(js.DataError, match=r"depends on the other rows.*center"):
            fit.predict_survival(new, 1)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [("scale(`CD4+`) + scale(`CD4-`)", [0.2384, 0.1004]), ("I(`tumor size` + tumor_size)", [-0.2489])],
)
def test_similar_names_stay_apart(formula, expected):
    np.testing.assert_allclose(cox(formula).params, expected, atol=5e-5)


@pytest.mark.parametrize(
    ("formula", "names", "terms"),
    [
        ("`0` + `1`", ["0", "1"], ["0", "1"]),
        ("center(`Zink µg/L`) + C(`class`)", ["Zink µg/L", "class"], None),
        ("center(m²) + C(class)", ["m²", "class"], None),
        ("center(µg) + `μg`", ["µg", "μg"], None),
        ("Intercept + C", ["Intercept", "C"], ["`Intercept`", "C"]),
        ("center(center) + C(C)", ["center", "C"], ["center(center)", "C(C)[T.1]"]),
        ("np.abs(np) + I(`x`)", ["np", "x"], ["np.abs(np)", "I(`x`)"]),
        ("`I(g)` + I(g)", ["I(g)", "g"], ["`I(g)`", "I(g)"]),
    ],
)
def test_odd_names(formula, names, terms):
    frame = NAMES[["t", "e", "age", "g"]].set_axis(["t", "e", *names], axis=1)
    fit = cox(formula, frame)
    np.testing.assert_allclose(fit.params, cox("age + g").params)
    assert terms in (None, list(fit.params["hazard"].index))
    assert_survives_saving(fit, lambda each: each.predict_survival(frame.head(1), 1))


ODD = [
    *(
        "a b",
        "a_b",
        "a-b",
        "a.b",
        "a b2",
        "a:b",
        "A B",
        "0",
        "1",
        "1a",
        "class",
        "lambda",
        "None",
        "Intercept",
    ),
    *("µg", "μg", "m²", "m2", "log", "np", "C", "scale", "it's", 'say "x"', "a`b", "(x", "x]", "{x}", "100%"),
    *("a\\", "温度", "é", "e\u0301", "_column0", " rows", "~", "x | y", "scale(a_b)"),
]
TRANSFORMS = [
    ("center({})", lambda x: x - x.mean()),
    ("scale({})", lambda x: (x - x.mean()) / x.std(ddof=1)),
    ("standardize({})", lambda x: (x - x.mean()) / x.std()),
    ("np.tanh({})", np.tanh),
    ("I({0} * {0})", np.square),
    ("I({0} - np.median({0}))", lambda x: x - np.median(x)),
    ("I({0} / {0}.max())", lambda x: x / x.max()),
]


@pytest.mark.parametrize("seed", range(40))
def test_any_name_in_any_nest_of_transforms_gives_numpys_values_for_any_subset(seed):
    random = np.random.default_rng(seed)
    first = seed % len(ODD)
    names = [ODD[place] for place in dict.fromkeys([first, first - 1, *random.integers(len(ODD), size=2)])]
    frame = pd.DataFrame({name: random.normal(3, 2, 12) for name in names})

    def draw(depth):
        if not depth:
            name = random.choice(list(frame)).item()
            return quote(name), frame[name].to_numpy()
        (text, values), (form, function) = draw(depth - 1), TRANSFORMS[random.integers(len(TRANSFORMS))]
        other, other_values = draw(random.integers(depth))
        return form.format(f"({text} + {other})"), function(values + other_values)

    terms = {quote(name): frame[name].to_numpy() for name in frame} | dict(draw(depth) for depth in (1, 2, 3))
    (one, left), *_, (other, right) = terms.items()
    terms[f"{one}:{other}"] = left * right
    encoding, design = learn_encoding(parse(" + ".join(terms)), frame, keep_intercept=False)
    assert len(set(encoding.terms)) == len(terms)
    np.testing.assert_allclose(design, list(terms.values()), atol=1e-12)
    for rows in [5], [7, 0, 0]:
        new = frame.iloc[rows].reset_index(drop=True)
        np.testing.assert_allclose(encoding.encode(new), design[:, rows], atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "remedy"),
    [
        ("age + age**2", r"I\(age\*\*2\)"),
        ("age^3", r"I\(age\*\*3\)"),
        ("age + age:age", r"I\(age\*\*2\)"),
        ("age - `CD4+`", r"`CD4\+` does nothing.*I\(a - b\)"),
    ],
)
def test_arithmetic_that_a_formula_reads_otherwise_is_named(formula, remedy):
    with pytest.warns(UserWarning, match=remedy):
        assert list(cox(formula).params["hazard"].index) == ["age"]
    assert len(cox("(age + g)**2 - g").params) == 2


@pytest.mark.parametrize("formula", ["age * C(g)", "C(g) * age", "age * g"])
def test_the_strata_absorb_the_main_effect_of_an_interaction(formula):
    fit = cox(formula, strata="g")
    apart = [cox("age", NAMES[NAMES["g"] == g]).params.iloc[0] for g in (0, 1)]
    np.testing.assert_allclose(fit.params.cumsum(), apart)
    assert "Note: The strata absorb" in fit.summary()
    assert fit.predict_survival(NAMES.head(1), 0.5).notna().all(axis=None)


@pytest.mark.parametrize("formula", ["arm:C(period)", "C(period):arm"])
def test_an_effect_in_each_stratum_is_rs(formula):
    fit = js.Cox(formula).fit(case_table("by_period.csv"), PERIODS, strata="period")
    np.testing.assert_allclose(fit.params, [-0.3861, 0.3580], atol=5e-5)
    assert all("arm[T.b]" in term for term in fit.params["hazard"].index)


@pytest.mark.parametrize(
    ("call", "spelling"),
    [
        ("strata(g)", "strata='g'"),
        ("cluster(g)", "cluster='g'"),
        ("factor(g)", r"C\(g\)"),
        ("as.factor(g)", r"C\("),
        ("ns(age)", r"cr\(age"),
        ("sqrt(age)", r"np\.sqrt\(age\)"),
        ("mine(age)", "compute a column"),
    ],
)
def test_another_packages_function_gets_the_spelling_here(call, spelling):
    with pytest.raises(ValueError, match=spelling):
        cox(f"age + {call}")


@pytest.mark.parametrize("terms", [40, 1000])
def test_more_coefficients_than_rows(terms):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(40, terms))).add_prefix("x")
    with pytest.raises(js.DataError, match="more coefficients than rows"):
        cox(" + ".join(wide), NAMES.join(wide))
