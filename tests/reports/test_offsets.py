"""An offset is a term whose coefficient is 1."""

from dataclasses import replace

import equinox as eqx
import jax
import numpy as np
import optax
import pytest

import jaxsurv as js

from ..samples import LEFT, RIGHT, assert_survives_saving
from .designs import DESIGNS, NEW, TIMES, designs, left, quietly, right

pytestmark = quietly


def with_offset(model, offset):
    """In each part that has z."""
    if isinstance(model, js.BivariateZeroInflated):
        return replace(
            model, first=with_offset(model.first, offset), second=with_offset(model.second, offset)
        )
    if isinstance(model, js.RowModel):
        return replace(model, parts={name: f"{each} + {offset}" for name, each in model.parts.items()})
    names = (name for name in ("formula", "zero", "incidence") if "z" in (getattr(model, name, None) or ""))
    return replace(model, **{name: f"{getattr(model, name)} + {offset}" for name in names})


def assert_moves_only_its_coefficient(design, in_batches=None, tolerance=1e-6):
    plain, fit = design.fit(), replace(design, model=with_offset(design.model, "offset(0.4 * z + 30)")).fit()
    terms = plain.params.index.get_level_values("term")
    slopes = terms.isin(["x", "z"])
    np.testing.assert_allclose(
        fit.params[slopes], (plain.params - 0.4 * (terms == "z"))[slopes], atol=tolerance
    )
    np.testing.assert_allclose(fit.se[slopes], plain.se[slopes], rtol=100 * tolerance)
    for ask in (
        lambda each: each.predict_survival_interval(NEW, TIMES, n=20, **design.which),
        lambda each: each.standardize("survival", {"z": [0, 1]}, times=TIMES, **design.which).estimates,
        lambda each: each.bootstrap(2, measure=lambda own: own.predict_mean(NEW, 3, **design.which)).measures,
    )[: 3 if tolerance < 1e-4 else 0]:
        np.testing.assert_allclose(np.array(ask(fit)), np.array(ask(plain)), atol=10 * tolerance)
    return fit, plain


@designs(without=("aft", "shift"))
def test_an_offset_in_a_covariate_moves_only_its_coefficient(design):
    fit, _ = assert_moves_only_its_coefficient(design)
    assert_survives_saving(fit, model=fit.model)


@designs(quick=(), only=("aft", "shift"))
def test_so_it_does_in_a_rank_estimate(design):
    fit, plain = assert_moves_only_its_coefficient(design, tolerance=0.01)
    np.testing.assert_allclose(fit.predict_mean(NEW, 4), plain.predict_mean(NEW, 4), atol=0.02)
    with pytest.raises(ValueError, match="offset is on one scale"):
        fit.compare_scales(5)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        replace(DESIGNS["cure"], options={"solver": "em"}),
        replace(DESIGNS["zeros"], model=js.ZeroInflatedCox("x + z", "z", "mal")),
        replace(DESIGNS["zeros"], model=js.ZeroInflatedCox("x + z", "z", "mal"), options={"solver": "em"}),
        replace(DESIGNS["truncated"], model=js.DoublyTruncatedCox("x + z")),
    ],
    ids=["em", "mal", "mal-em", "truncated"],
)
def test_so_it_does_under_other_solvers(design):
    assert_moves_only_its_coefficient(design, tolerance=1e-5)


@pytest.mark.slow
def test_so_it_does_in_batches_in_a_pairs_dependence_and_on_arrays(in_batches):
    fit = js.MixtureCure("x + offset(z)", "offset(x)").fit(DESIGNS["cure"].frame, RIGHT)
    np.testing.assert_allclose(
        in_batches(lambda: fit.bootstrap(8))[0].params, fit.bootstrap(8).params, atol=1e-8
    )
    with jax.enable_x64(True):
        arrays = {name: DESIGNS["cure"].frame[name].to_numpy() for name in ("time", "exact", "x", "z")}
        found = fit.model.fit_arrays(arrays, RIGHT).params
        np.testing.assert_allclose(
            [found["incidence"]["Intercept"], found["latency"]["x"]], fit.params, atol=1e-7
        )
        with pytest.raises(ValueError, match="an offset takes one name"):
            js.Cox("x + offset(2 * z)").fit_arrays(arrays, RIGHT)
    pair = DESIGNS["pair"]
    plain, moved = (replace(pair.model, psi=each).fit(left, pair.outcome) for each in ("z", "z + offset(z)"))
    assert plain.params["psi", "z"] - moved.params["psi", "z"] == pytest.approx(1)
    np.testing.assert_allclose(moved.predict_zero_interval(NEW), plain.predict_zero_interval(NEW), rtol=1e-6)


@pytest.mark.slow
def test_a_network_has_its_offset_added():
    module = eqx.nn.Linear(1, 1, key=jax.random.key(0))
    fit = js.Cox(js.Network("x + offset(z)", module)).fit(
        right, RIGHT, solver=js.Optimizer(optax.adam(0.05), max_steps=400)
    )
    expected = js.Cox("x + offset(z)").fit(right, RIGHT).predict_survival(NEW, TIMES)
    np.testing.assert_allclose(fit.predict_survival(NEW, TIMES), expected, atol=1e-4)


@pytest.mark.parametrize("ties", ["breslow", pytest.param("efron", marks=pytest.mark.slow)])
def test_it_agrees_with_coxph(rscript, tmp_path, ties):
    (frame := right.round({"time": 1})).astype({"exact": int}).to_csv(path := tmp_path / "rows.csv")
    printed = rscript(
        f"d <- read.csv('{path.as_posix()}'); "
        f"fit <- coxph(Surv(time, exact) ~ x + offset(log(copies)) + offset(z), d, ties='{ties}', "
        "eps=1e-11); cat(sprintf('%.17g', c(coef(fit), sqrt(vcov(fit)), diff(fit$loglik), "
        "summary(survfit(fit, data.frame(x=0, copies=1, z=0)), times=2)$cumhaz, resid(fit)[1:5])))"
    )
    fit, none = (
        js.Cox(f"{each} + offset(np.log(copies)) + offset(z)", ties).fit(frame, RIGHT) for each in ("x", "1")
    )
    hazard = fit.baseline_interval([2])["cumulative_hazard"].item()
    assert fit.baseline.query("time <= 2")["cumulative_hazard"].iloc[-1] == pytest.approx(hazard)
    found = [
        *fit.params,
        *fit.se,
        fit.likelihood_ratio_test(none).statistic / 2,
        hazard,
        *fit.residuals()["hazard"][:5],
    ]
    np.testing.assert_allclose(found, np.array(printed.split(), float), rtol=1e-7)


def test_a_held_coefficient_is_nested_and_another_offset_is_not():
    free = js.Cox("x + z").fit(right, RIGHT)
    end = free.profile_conf_int().loc[("hazard", "z"), "upper"]
    held = js.Cox(f"x + offset({end} * z)").fit(right, RIGHT)
    assert free.likelihood_ratio_test(held).p_value == pytest.approx(0.05, rel=1e-5)
    moved = js.Cox("x + z + offset(z)").fit(right, RIGHT).profile_conf_int()
    assert moved.loc[("hazard", "z"), "upper"] == pytest.approx(end - 1, abs=1e-6)
    with pytest.raises(ValueError, match="differ in an offset"):
        free.likelihood_ratio_test(js.Cox("x + offset(copies)").fit(right, RIGHT))


@pytest.mark.parametrize(
    "formula", ["x * offset(z)", "I(2 * offset(z))", "offset(x, z)", "offset(offset(z))"]
)
def test_an_offset_is_a_term_of_its_own(formula):
    with pytest.raises(ValueError, match="a term of its own"):
        js.Cox(formula)


def test_bad_offsets_are_named():
    with pytest.raises(js.DataError, match=r"offset\(site\)"):
        js.Cox("x + offset(site)").fit(right, RIGHT)
    with pytest.raises(js.DataError, match=r"offset\(np.log\(z\)\).* infinite"):
        js.Cox("x + offset(np.log(z))").fit(right, RIGHT)
    fit = js.ZeroInflatedCox("x + offset", "0 + offset(offset)").fit(left.assign(offset=left["z"] - 1), LEFT)
    assert fit.predict_zero(NEW.assign(offset=0.0)).eq(0.5).all()
    with pytest.raises(js.DataError, match="'offset'"):
        fit.predict_zero(NEW)
