"""The manual's examples run, and its links lead somewhere."""

import dataclasses
import inspect
import math
import re
from pathlib import Path

import pytest

import jaxsurv as js
from jaxsurv.results.fit import BaseFit
from jaxsurv.sklearn import SurvivalEstimator

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


# The demo's bootstrap meets separation in a replicate or so.
@pytest.mark.filterwarnings("ignore:Of 1,000 replicates, . failed", "error:Many .* are tied")
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=() if p == PAGES[0] else pytest.mark.slow)
        for p in PAGES
        if "```python" in p.read_text()
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, capsys):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(compile(code, page.name, "exec"), {})
    printed = capsys.readouterr().out
    assert printed
    assert "NOT converged" not in printed


def test_every_link_leads_to_a_page_and_the_readme_to_them_all():
    def linked(page):
        prose = re.sub("```.*?```", "", page.read_text(), flags=re.DOTALL)
        return {(page.parent / link).resolve() for link in re.findall(r"\]\(([^)#]+)", prose)}

    assert linked(PAGES[0]) == set(PAGES[1:])
    assert set().union(*map(linked, PAGES)) == {*PAGES[1:], *ROOT.glob("docs/pictures/*")}


def test_the_reference_has_every_public_name_and_argument():
    lines = (ROOT / "docs/api.md").read_text().splitlines()
    public = {name: getattr(js, name) for name in js.__all__} | {"SurvivalEstimator": SurvivalEstimator}
    for module in js.plot, js.simulate:
        public |= {
            f"{module.__name__.split('.')[1]}.{name}": getattr(module, name) for name in module.__all__
        }
    members, classes = [], [BaseFit, *(each for each in public.values() if hasattr(each, "fit_arrays"))]
    for each in classes:
        classes += each.__subclasses__() if issubclass(each, BaseFit) else []
        members += [
            pair
            for pair in inspect.getmembers(each)
            if pair[0][0] != "_" and isinstance(pair[1], property | type(test_the_examples_run))
        ]
    for name, value in [*public.items(), *members]:
        takes = inspect.isfunction(value) or (inspect.isclass(value) and not issubclass(value, Exception))
        arguments = set(inspect.signature(value).parameters) - {"self"} if takes else set()
        found = [line for line in lines if re.search(rf"`(fit\.|model\.)?{name}\b", line)]
        assert any(arguments <= set(re.findall(r"\w+", line)) for line in found), (name, arguments)
        if takes:
            written = [
                each for line in found for each in re.findall(rf"`(?:fit\.|model\.)?{name}\((.*?)\)`", line)
            ]
            assert any(_is_signature(each, value) for each in written), (name, inspect.signature(value))


def _is_signature(written, function):
    """The same arguments, in order, of the same kinds and with the same defaults."""
    names = {"inf": math.inf, "Clayton": js.Clayton}
    documented = inspect.signature(eval(f"lambda {written}: None", names)).parameters.values()
    actual = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    fields = dataclasses.fields(function) if dataclasses.is_dataclass(function) else ()
    made = {
        each.name: each.default_factory()
        for each in fields
        if each.default_factory is not dataclasses.MISSING
    }
    return [(each.name, each.kind, each.default) for each in documented] == [
        (each.name, each.kind, made.get(each.name, each.default)) for each in actual
    ]


def test_a_wrong_default_would_be_seen():
    assert _is_signature('formula, ties="auto", *, baseline="nonparametric"', js.Cox)
    assert not _is_signature('formula, ties="efron", *, baseline="nonparametric"', js.Cox)
