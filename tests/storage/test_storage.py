"""Saved fits, and the stated limits."""

import datetime
import io
import json
import os
import pickle
import zipfile
from contextlib import nullcontext
from dataclasses import replace

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import norm

import jaxsurv as js
from jaxsurv import limits
from jaxsurv.engine.cellwise import cellwise
from jaxsurv.files.archive import VERSION
from jaxsurv.files.values import ValueReader, ValueWriter
from jaxsurv.results.saving import ENGINE

from .. import saved
from ..samples import COX, LEFT, RIGHT, ZERO_INFLATED, assert_survives_saving
from ..saved.own_code import AliMikhailHaq, own_code

FILES = sorted(saved.FOLDER.glob("version-*/*.jaxsurv"))
every_file = pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}-{path.stem}")
PLAIN = saved.FOLDER / "version-1/reversed.jaxsurv"


def edited(path, folder, change=None, **entries):
    with zipfile.ZipFile(path) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    description = json.loads(contents["fit.json"])
    if change:
        change(description)
    with zipfile.ZipFile(folder / "edited", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (contents | {"fit.json": json.dumps(description)} | entries).items():
            archive.writestr(name, content)
    return folder / "edited"


def with_formula(formula):
    return lambda description: description["model"]["object"][1].update(formula=formula)


def test_every_version_has_files():
    assert {path.parent.name for path in FILES} == {f"version-{k + 1}" for k in range(VERSION)}


def opened(path):
    """A fit of data that its version misread opens as it was, and says so."""
    warning = pytest.warns(UserWarning, match="as it was saved; fit the model again")
    with warning if path.stem.startswith("misread") else nullcontext():
        return js.load(path, **own_code(path.stem))


@pytest.mark.filterwarnings("ignore:Predicting from a fit that did not converge")
@pytest.mark.filterwarnings("ignore:The data do not say where mass lies")
@pytest.mark.parametrize(
    "path",
    # The first version goes through every migration.
    [
        each if each.parent.name == "version-1" else pytest.param(each, marks=pytest.mark.slow)
        for each in FILES
    ],
    ids=lambda path: f"{path.parent.name}-{path.stem}",
)
def test_a_file_of_any_version_predicts_as_it_did(path):
    fit = opened(path)
    np.testing.assert_allclose(saved.figures(fit), saved.expected(path), rtol=1e-9, atol=1e-12)
    if not path.stem.startswith("without-rows"):
        assert_survives_saving(fit, saved.figures, **own_code(path.stem))
    again = pickle.loads((cloudpickle if own_code(path.stem) else pickle).dumps(fit))
    np.testing.assert_array_equal(saved.figures(again), saved.figures(fit))


@pytest.mark.slow
@every_file
def test_a_file_of_any_version_has_the_errors_that_it_had(path):
    np.testing.assert_allclose(opened(path).se, saved.expected(path, "errors.json"), rtol=1e-7)


@pytest.fixture
def no_solver(monkeypatch):
    """Every solver is such a loop. Without jit no compiled program can hide one."""
    monkeypatch.setattr(jax.lax, "while_loop", lambda *_: pytest.fail("A solver ran."))
    with jax.disable_jit():
        yield


@pytest.mark.slow
@every_file
def test_loading_calls_no_solver(path, no_solver):
    description = json.loads(zipfile.ZipFile(path).read("fit.json"))
    has_other_slots = description["version"] < 4 and path.stem in ("doubly-censored", "current-status")
    if description.get("engine", ENGINE) < ENGINE or has_other_slots:
        pytest.skip("The engine's layout has changed on purpose since this file was written.")
    np.testing.assert_allclose(opened(path).loglik, saved.expected(path)[-8], rtol=1e-12)


def test_that_guard_sees_a_result_which_can_no_longer_be_read(tmp_path, no_solver):
    def rename(description):
        description["solves"] = json.loads(json.dumps(description["solves"]).replace("Solution", "Answer"))

    with pytest.raises(pytest.fail.Exception, match="A solver ran"):
        js.load(edited(PLAIN, tmp_path, rename))


class Gumbelish(AliMikhailHaq):
    @staticmethod
    def generator(t, theta):
        return (-jnp.log(t)) ** (1 + theta)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "change"),
    [
        (
            "own-law",
            {
                "truncation": js.TruncationLaw(
                    lambda v, centre, log_scale: norm.cdf(v, centre, jnp.exp(log_scale)),
                    {"centre": 0, "log_scale": 0},
                )
            },
        ),
        ("own-copula", {"copula": Gumbelish(0.3)}),
        ("own-transform", {"transform": jnp.log1p}),
    ],
)
def test_other_code_than_was_fitted_is_refused(name, change):
    with pytest.raises(js.DataError, match="does not reproduce"):
        js.load(PLAIN.with_stem(name), model=replace(own_code(name)["model"], **change))


@pytest.mark.parametrize(
    ("name", "rule"),
    [
        ("tied", "breslow"),
        ("cox", "efron"),
        ("pair", "breslow"),
        ("own-transform", "breslow"),
        ("truncated", "grouped"),
    ],
)
def test_a_file_from_before_the_default_changed_keeps_its_rule(name, rule):
    fit = opened(PLAIN.with_stem(name))
    assert fit.ties == getattr(fit.model, "first", fit.model).ties == rule


def test_the_model_of_such_a_file_may_be_given_again_as_it_was_written():
    for name, model in {"truncated": js.DoublyTruncatedCox("x"), "tied": js.Cox("x + z")}.items():
        path = PLAIN.with_stem(name)
        assert js.load(path, model=model).params.equals(js.load(path).params)


def test_a_migration_reaches_nested_objects_and_no_field_is_left_to_its_default(tmp_path):
    path = PLAIN.with_stem("row-model")
    assert "intercept" not in zipfile.ZipFile(path).read("fit.json").decode()
    assert opened(path).model.parts["hazard"].intercept
    with pytest.raises(js.DataError, match=r"ZeroInflatedCox lacks \['method'\]"):
        js.load(
            edited(
                PLAIN.with_stem("pair"),
                tmp_path,
                lambda each: each["model"]["object"][1]["first"]["object"][1].pop("method"),
            )
        )


def test_a_loaded_fit_is_whole(tmp_path):
    frame = ZERO_INFLATED.data().set_index(pd.Index([f"well {i}" for i in range(90)], name="well"))
    frame.loc["well 3", "x"] = np.nan
    with pytest.warns(UserWarning, match="Dropped 1"):
        fit = ZERO_INFLATED.fit(frame, weights=frame["copies"], strata=["site"])
    # The fit keeps what it was given, whatever becomes of the table.
    frame.loc[:, ["z", "copies"]] = 1
    fit.save(tmp_path / "fit")
    loaded = js.load(tmp_path / "fit")
    assert loaded.model == fit.model
    assert loaded.summary() == fit.summary()
    assert loaded.bootstrap(3).params.equals(fit.bootstrap(3).params)
    assert loaded.posterior_zero().equals(fit.posterior_zero())


def test_the_knots_come_from_the_file(tmp_path):
    path = saved.FOLDER / "version-1/cox.jaxsurv"
    with zipfile.ZipFile(path) as archive:
        assert "knots" in json.dumps(json.loads(archive.read("fit.json"))["encodings"])

    def stretch(description):
        text = json.dumps(description["encodings"])
        bound = json.dumps(float(js.load(path)._inputs.frame["x"].max()))
        description["encodings"] = json.loads(text.replace(bound, "50.0"))

    with pytest.warns(UserWarning, match="solved again, and its estimates differ"):
        wide = js.load(edited(path, tmp_path, stretch))
    assert wide.predict_survival(saved.NEW.assign(x=40.0), 1).notna().all(axis=None)


@pytest.mark.parametrize("change", [{"engine": 0}, {"solves": []}])
def test_another_engine_solves_again(tmp_path, change):
    fit = js.load(edited(PLAIN, tmp_path, lambda description: description.update(change)))
    np.testing.assert_allclose(saved.figures(fit), saved.expected(PLAIN), rtol=1e-7)


@pytest.mark.parametrize(
    "cells",
    [
        pd.cut(pd.Series([1.0, 2.5, np.nan]), [0, 2, 4]),
        pd.Series([3, 1, 3], dtype=pd.CategoricalDtype([3, 2, 1], ordered=True)),
        pd.Series([1.5, "<0,5", None], dtype=object),
        pd.Series([1, None, 2], dtype="Int32"),
        pd.Series([True, None, False], dtype="boolean"),
        pd.Series(["é", None, "=1+1"], dtype="string"),
        pd.Series(["a", None, "b"]),
        pd.Series([datetime.date(2020, 1, 2), (1, "a"), np.inf]),
        pd.Series(pd.date_range("2020", periods=3)),
        pd.Series(pd.period_range("2020", periods=3, freq="M")),
    ],
    ids=lambda cells: str(cells.dtype),
)
def test_columns_and_labels_keep_their_types(cells):
    frame = pd.DataFrame({"cells": cells}).set_axis(
        pd.MultiIndex.from_arrays([[2, 2, 1], list("abc")], names=["i", None])
    )
    write = ValueWriter()
    pd.testing.assert_frame_equal(
        ValueReader(write.arrays)(json.loads(json.dumps(write(frame), allow_nan=False))), frame
    )


def test_a_function_is_never_stored_and_must_be_the_same(tmp_path):
    def model(factor):
        return js.RowModel(lambda eta, _, row: -((eta["mean"] - factor * row.time) ** 2), {"mean": "1"})

    fit, path = model(1.0).fit(COX.data(), RIGHT), tmp_path / "fit"
    fit.save(path)
    assert js.load(path, model=fit.model).params.equals(fit.params)
    assert cloudpickle.loads(cloudpickle.dumps(fit)).influence().equals(fit.influence())
    attempts = {"pass the same one as model=": None, "does not reproduce": model(1.001)}
    for message, given in (attempts | {"differs from": replace(fit.model, parts={"mean": "x"})}).items():
        with pytest.raises(js.DataError, match=message):
            js.load(path, model=given, trusted=True)


def test_a_transform_of_ones_own_can_be_sent_to_a_worker():
    specification = js.MixtureCure("x", transform=lambda x: jnp.log1p(x))._declare(RIGHT)
    (transform,) = cloudpickle.loads(cloudpickle.dumps(specification)).transforms
    assert cellwise(transform.kernel.value, 2.0, 0.0).item() == pytest.approx(np.log(3))


@pytest.mark.parametrize(
    "formula",
    [
        "I(open({path!r}, 'w').write('') + x)",
        "{{__import__('os').mkdir({path!r})}}",
        "I(np.save({path!r}, x))",
        "I(x.to_csv({path!r}))",
        "I([open({path!r}, 'w') for _ in [1]][0])",
        "C(x, contrasts=(lambda: open({path!r}, 'w'))())",
        """I("`" + str(open({path!r}, 'w')) + "`")""",
        """scale(x, center="it's")""",
        "C(x, eval)",
        "log(x, **dict())",
        "scale(x, _state=1)",
        "I(x + 9**9**9)",
        "I(x + 9 ** (([x] == [x]) * 9999999999))",
        "I([0] * 99999999999)",
        "poly(x, 99**3)",
    ],
)
def test_a_formula_from_a_file_runs_no_code(tmp_path, formula):
    path = edited(PLAIN, tmp_path, with_formula(formula.format(path=str(tmp_path / "marker"))))
    with pytest.raises(js.DataError, match="trusted=True"):
        js.load(path)
    assert os.listdir(tmp_path) == ["edited"]


def test_common_formulas_need_no_trust_and_others_do(tmp_path):
    frame, path = COX.data().rename(columns={"z": "dose µg/m²", "x": "x.1"}), tmp_path / "fit"
    formula = (
        "np.log1p(abs(x.1) / 10**-1) + C(site, contr.treatment('south')):I((`dose µg/m²` > 0) & (x.1 < 1))"
    )
    fit = js.Cox(formula).fit(frame, RIGHT)
    assert_survives_saving(fit, lambda each: each.predict_survival(frame, 1))
    js.Cox("I(time.rank() % 3) + copies").fit(frame, RIGHT).save(path)
    with pytest.raises(js.DataError, match=r"time\.rank\(\)"):
        js.load(path)
    assert js.load(path, trusted=True).converged


def test_a_damaged_or_newer_file_is_named(tmp_path):
    content, objects = PLAIN.read_bytes(), io.BytesIO()
    np.save(objects, np.array([print], object))
    for number, damaged in enumerate(
        [b"", content[:-30], content[:200] + b"\0" * 8 + content[208:], pickle.dumps(1)]
    ):
        (path := tmp_path / str(number)).write_bytes(damaged)
        with pytest.raises(js.DataError, match="damaged, or is no saved fit"):
            js.load(path)
    with pytest.raises(js.DataError, match="no array of numbers"):
        js.load(edited(PLAIN, tmp_path, **{"0.npy": objects.getvalue()}))
    for change, message in [
        ({"version": VERSION + 1}, f"version {VERSION + 1}.*Upgrade"),
        ({"model": {"object": ["Popen", {"args": "true"}]}}, "damaged"),
        ({"encodings": [{"tuple": [{"dict": [["z", False]]}, {"dict": []}]}] * 2}, "of other columns"),
        ({"rows": 3}, "damaged"),
        ({"params": []}, "no longer give the saved terms"),
    ]:
        with pytest.raises(js.DataError, match=message):
            js.load(edited(PLAIN, tmp_path, lambda description, change=change: description.update(change)))


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    fit, path = js.load(PLAIN), tmp_path / "fit"
    path.write_text("old")

    def full(*_, **__):
        raise OSError("No space left on device")

    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(OSError, match="No space"):
        fit.save(path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_file_beyond_the_limit_is_neither_read_nor_written(tmp_path, monkeypatch):
    fit = js.load(PLAIN)
    monkeypatch.setattr(limits, "SAVED_BYTES", 5000)
    for attempt in lambda: js.load(PLAIN), lambda: fit.save(tmp_path / "fit"):
        with pytest.raises(js.DataError, match=r"unpacks to .* the limit"):
            attempt()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + " * 30_000 + "z", "120,001 characters"),
        ("(x + z + copies) ** 40", "expands to more than"),
        ("*".join(f"x{i}" for i in range(40)), "expands to more than"),
        ("poly(x, 1000000000)", "about 1,000,000,000 coefficients"),
        ("C(x):C(twin)", "about 7,921 coefficients"),
    ],
    ids=range(5),
)
def test_a_formula_beyond_the_limits_is_refused(formula, message):
    with pytest.raises(ValueError, match=message):
        js.ZeroInflatedCox(formula).fit(ZERO_INFLATED.data().assign(twin=np.arange(90)), LEFT)


def test_a_prediction_beyond_the_limit_is_refused():
    with pytest.raises(js.DataError, match="limit of 2,000,000,000 cells"):
        js.load(PLAIN).predict_survival(pd.DataFrame({"x": np.zeros(50_000)}), np.arange(50_000))
