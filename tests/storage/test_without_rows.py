"""A file that was saved with data=False predicts and summarises, holds no row, and refuses the rest."""

import inspect
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import jaxsurv as js
from jaxsurv.files.archive import VERSION, read_archive

from .. import saved
from ..reports.designs import DESIGNS, NEW, cure, designs, excess, left, right
from ..samples import LEFT, RIGHT
from ..saved.own_code import own_code

FILES = [
    each for each in sorted(saved.FOLDER.glob(f"version-{VERSION}/*.jaxsurv")) if "without" not in each.stem
]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def reopened(fit, folder, **options):
    fit.save(folder / "fit", data=False)
    return js.load(folder / "fit", **options)


def answers(fit, new, **which):
    """What each public member gives, or the error that it raises."""
    given = {
        "new": new,
        "times": [1.0, 2.0],
        "other": fit,
        "terms": list(fit.params.index[:1]),
        "values": [0.5],
    }
    given |= {
        "weights": {fit.params.index[0]: 1.0},
        "quantity": "survival",
        "n": 5,
        "up_to": 3.0,
        "over": new,
        **which,
    }
    found = {}
    for name in (name for name in dir(type(fit)) if name[0] != "_" and name not in ("save", "networks")):
        try:
            member = getattr(fit, name)
            if callable(member):
                member = member(
                    **{each: given[each] for each in inspect.signature(member).parameters if each in given}
                )
            found[name] = member
        except ValueError as problem:
            found[name] = problem
    return found


def assert_same_or_refused(lean, fit, new, **which):
    mine = answers(lean, new, **which)
    refused = {
        name for name, each in mine.items() if isinstance(each, ValueError) and "data=False" in str(each)
    }
    assert {"bootstrap", "jackknife", "influence", "residuals"} <= refused
    assert not any(name.startswith("predict") and "interval" not in name for name in refused)
    assert str(mine.pop("summary")).replace("\n", "").count("saved without its rows") == 1
    pd.testing.assert_frame_equal(lean.summary().to_frame(), fit.summary().to_frame())
    # Its last warning names rows, which the file must not.
    assert set(fit.summary().split("A few rows decide")[0].split()) <= set(lean.summary().split())

    # Only those are asked of the fit, since the others would take long.
    class Some:
        params = fit.params

    for name in mine.keys() - refused - {"baseline", "baseline_interval"}:
        setattr(
            Some,
            name,
            getattr(fit, name)
            if callable(getattr(type(fit), name))
            else property(lambda _, name=name: getattr(fit, name)),
        )
    for name, expected in answers(Some(), new, **which).items():
        own = mine[name]
        if name == "standardize" and not isinstance(own, ValueError):
            known = own.estimates.columns[own.estimates.notna().all()]
            assert len(known) == 4 or ("predict_survival_interval" in refused and list(known) == ["estimate"])
            own, expected = (each.estimates[known] for each in (own, expected))
        if isinstance(expected, pd.DataFrame | pd.Series | tuple):
            np.testing.assert_allclose(
                np.array(own, float), np.array(expected, float), rtol=1e-9, err_msg=name
            )
        else:
            assert repr(own) == repr(expected), name


@designs()
def test_every_method_gives_the_same_or_says_that_it_needs_the_rows(design, tmp_path):
    # The lowest version of matplotlib warns on import.
    from matplotlib import pyplot

    fit = design.fit()
    lean = reopened(fit, tmp_path, model=fit.model)
    assert_same_or_refused(lean, fit, design.frame[:40], **design.which)
    assert js.plot.overview(lean).axes[-1].lines
    one, other = (
        js.plot.curves(each, data=design.frame, times=[1, 2], level=None, **design.which)
        for each in (lean, fit)
    )
    np.testing.assert_allclose(one.lines[0].get_ydata(), other.lines[0].get_ydata(), rtol=1e-6)
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_every_saved_kind_of_fit_predicts_without_its_rows(path, tmp_path):
    fit, code = js.load(path, **own_code(path.stem)), own_code(path.stem)
    lean = reopened(reopened(fit, tmp_path, **code), tmp_path, **code)
    np.testing.assert_allclose(saved.figures(lean), saved.expected(path), rtol=1e-9, atol=1e-12)
    np.testing.assert_array_equal(lean.cov, fit.cov)


def test_the_file_says_what_it_holds_and_has_no_row(tmp_path):
    frame = cure.assign(secret=np.random.default_rng(0).random(200) + 1).set_axis(
        [f"patient {k}" for k in range(200)]
    )
    fit = js.MixtureCure("x + site", "x").fit(
        frame, RIGHT, sampling_weights=frame["secret"].to_numpy(), cluster=frame.index
    )
    lean = reopened(fit, tmp_path)
    description, arrays = read_archive(tmp_path / "fit")
    assert description["holds"].startswith("No row of the data")
    assert b"patient" not in zipfile.ZipFile(tmp_path / "fit").read("fit.json") + pickle.dumps(lean)
    numbers = np.concatenate([np.ravel(each).astype(float) for each in arrays])
    assert not np.isin(frame[["x", "secret"]], numbers).any()
    assert np.isin(frame.query("censored")["time"], numbers).sum() <= 1
    assert not any(200 in np.shape(each) for each in arrays)
    assert "without its rows" in repr(lean)
    with pytest.raises(ValueError, match="data=False"):
        lean.save(tmp_path / "again")
    with pytest.raises(ValueError, match="standardize without over="):
        lean.standardize("cure")
    fit.save(tmp_path / "whole")
    assert "every row" in json.loads(zipfile.ZipFile(tmp_path / "whole").read("fit.json"))["holds"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("C(x > 0) + C(copies, contr.sum) + cr(x, df=3):site", {}),
        ("grade + I(x - x.mean()) + offset(z - z.mean())", {}),
        ("site * x + flag", {"strata": "site"}),
    ],
)
def test_a_formula_is_restored_without_rows(formula, options, tmp_path):
    frame = right.assign(
        grade=pd.Categorical(right["copies"].map({1: "c", 2: "a", 3: "b"}), list("cab")), flag=right["z"] > 0
    )
    fit = js.Cox(formula).fit(frame, RIGHT, **options)
    lean = reopened(fit, tmp_path, trusted=True)
    for rows in frame[:1], frame:
        pd.testing.assert_frame_equal(lean.predict_survival(rows, 2), fit.predict_survival(rows, 2))
    pd.testing.assert_frame_equal(lean.term_tests(), fit.term_tests())
    with pytest.raises(js.DataError, match="never saw"):
        lean.predict_survival(frame.assign(site="east", grade="z"), 2)


@pytest.mark.slow
def test_a_mixture_that_lost_its_part_is_restored_without_it(tmp_path):
    for model, outcome in (
        (js.ZeroInflatedCox("x"), LEFT),
        (js.MixtureCure("x"), RIGHT),
        (js.AFTCure("x"), RIGHT),
    ):
        fit = model.fit(left.assign(censored=False, exact=True), outcome)
        pd.testing.assert_series_equal(reopened(fit, tmp_path).predict_mean(NEW), fit.predict_mean(NEW))


@pytest.mark.slow
def test_code_is_neither_run_untrusted_nor_exchanged(tmp_path):
    with pytest.raises(js.DataError, match="trusted=True"):
        reopened(js.Cox("I(x - x.mean())").fit(right, RIGHT), tmp_path)
    with pytest.raises(js.DataError, match="cannot be saved without them"):
        js.Cox("x.rank()").fit(right, RIGHT).save(tmp_path / "fit", data=False)
    other = js.RowModel(
        None,
        {"hazard": "x + z"},
        js.WeibullBaseline("hazard"),
        log_survival=lambda *given: 2 * excess(*given),
    )
    with pytest.raises(js.DataError, match="does not reproduce the saved curves"):
        reopened(DESIGNS["own-smooth"].fit(), tmp_path, model=other)
