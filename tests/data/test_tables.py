"""From a user's table and formula to the columns that are fitted."""

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js

from ..samples import COX, LEFT, RIGHT, ZERO_INFLATED, assert_same_fit


def test_factors_and_interactions_are_their_dummy_columns():
    frame = ZERO_INFLATED.data(rows=140)
    fit = js.ZeroInflatedCox("x * site", zero="C(copies)").fit(frame, LEFT)
    south = 1 * (frame.site == "south")
    by_hand = frame.assign(south=south, both=frame.x * south, two=frame.copies == 2, three=frame.copies == 3)
    assert_same_fit(fit, js.ZeroInflatedCox("x + south + both", zero="two + three").fit(by_hand, LEFT))
    assert fit.params["hazard"].index.tolist() == ["x", "site[T.south]", "x:site[T.south]"]
    assert fit.params["zero"].index.tolist() == ["Intercept", "C(copies)[T.2]", "C(copies)[T.3]"]


@pytest.mark.parametrize("formula", ["x + site - 1", "0 + x + site", "1 + x + site"])
def test_a_hazard_part_has_no_intercept_and_always_drops_a_level(formula):
    fit = js.Cox(formula).fit(COX.data(), RIGHT)
    assert fit.params["hazard"].index.tolist() == ["x", "site[T.south]"]


@pytest.mark.parametrize("formula", ["bs(x, df=3)", "poly(x, 3)"])
def test_bases_of_the_cubics_agree(formula):
    frame = COX.data()
    fit, powers = js.Cox(formula).fit(frame, RIGHT), js.Cox("x + I(x**2) + I(x**3)").fit(frame, RIGHT)
    assert fit.loglik == pytest.approx(powers.loglik)
    np.testing.assert_allclose(fit.predict_cdf(frame.head(3), [2]), powers.predict_cdf(frame.head(3), [2]))


@pytest.mark.parametrize("formula", ["bs(x, df=4)", "cr(x, df=3) + site", "center(x) + scale(z) + site"])
def test_new_rows_are_encoded_with_what_the_fit_learnt(formula):
    frame = COX.data()
    fit = js.Cox(formula).fit(frame, RIGHT)
    np.testing.assert_allclose(fit.predict_cdf(frame.loc[[5]], [2]), fit.predict_cdf(frame, [2]).loc[[5]])


def test_awkward_column_names():
    frame = COX.data()
    renamed = frame.rename(columns={"x": "dose (mg)", "z": "scale"})
    assert_same_fit(js.Cox("I(`dose (mg)` + 1) + scale").fit(renamed, RIGHT), COX.fit(frame))


def test_powers_of_integers_do_not_overflow():
    frame = COX.data().assign(age=lambda frame: (50 + 15 * frame.x).astype(np.int8))
    model = js.Cox("age + I(age**2)")
    assert_same_fit(model.fit(frame, RIGHT), model.fit(frame.astype({"age": float}), RIGHT))


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"time": str, "censored": str}),
        lambda frame: frame.astype({"censored": float, "z": bool}),
        lambda frame: frame.astype({"censored": "category"}),
        lambda frame: frame.set_axis(["same"] * len(frame)),
    ],
)
def test_how_a_table_is_stored_does_not_matter(convert):
    frame = ZERO_INFLATED.data()
    assert_same_fit(ZERO_INFLATED.fit(convert(frame)), ZERO_INFLATED.fit(frame))


@pytest.mark.parametrize("sign", ["<", " < "])
def test_cells_carry_the_flag(sign):
    frame = ZERO_INFLATED.data()
    cells = frame.assign(time=np.where(frame.censored, sign, "") + frame.time.astype(str))
    assert_same_fit(ZERO_INFLATED.model.fit(cells, js.left_censored("time")), ZERO_INFLATED.fit(frame))


def test_incomplete_rows_are_dropped_with_a_warning_and_the_table_is_unchanged():
    frame = COX.data().assign(unused=np.nan)
    frame.loc[[3, 4], "x"], frame.loc[4, "time"], frame.loc[9, "site"] = np.nan, np.nan, " "
    before = frame.copy()
    message = r"Dropped 3 of 90 rows .*\(1 in 'time', 2 in 'x', 1 in 'site'\): rows 3, 4, 9"
    with pytest.warns(UserWarning, match=message):
        fit = COX.fit(frame, strata="site")
    assert_same_fit(fit, COX.fit(frame.drop([3, 4, 9]), strata="site"))
    assert fit.n_obs == 87
    assert "3 with missing values" in fit.summary()
    pd.testing.assert_frame_equal(frame, before)


def test_strata_of_several_columns():
    frame = COX.data()
    fit = COX.fit(frame, strata=["site", "copies"])
    assert_same_fit(fit, COX.fit(frame.assign(both=frame.site + frame.copies.astype(str)), strata="both"))
    assert fit.baseline.columns.tolist() == [
        "site",
        "copies",
        "time",
        "jump",
        "cumulative_hazard",
        "survival",
    ]


def test_exp10_is_a_power_of_ten():
    frame = COX.data().assign(power=lambda f: 10**f.x)
    one, other = (js.Cox(formula).fit(frame, RIGHT).params.iloc[0] for formula in ("exp10(x)", "power"))
    assert one == pytest.approx(other)
