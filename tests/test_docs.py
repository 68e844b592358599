"""The manual's examples print what it shows, its links lead somewhere, and its reference is up to date."""

import inspect
import re

import numpy as np
import pytest

import jaxsurv as js
from jaxsurv.results.fit import BaseFit
from manual import PAGES, ROOT, examples, reference

NUMBER = r"[-+]?\d*\.?\d+(?:e[-+]\d+)?"


def is_alike(shown, printed):
    """Other processors and compilers move the last digits, and those of a rank estimate or a network more."""
    one, other = (np.array(re.findall(NUMBER, each), float) for each in (shown, printed))
    words = [re.findall("[A-Za-z]+", re.sub(NUMBER, "", each)) for each in (shown, printed)]
    return words[0] == words[1] and len(one) == len(other) and np.allclose(one, other, rtol=0.05, atol=0.03)


def test_another_word_or_number_would_be_seen():
    assert is_alike("shape  1.234", "shape 1.235")
    assert not is_alike("shape 1.234", "scale 1.234")
    assert not is_alike("shape 1.234", "shape 1.434")


# The demo's bootstrap meets separation in a replicate or so, and the export has a group that fails.
@pytest.mark.filterwarnings(
    "ignore:Of 1,000 replicates, . failed", "ignore:Of .* groups", "error:Many .* are tied"
)
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, marks=() if p == PAGES[0] else pytest.mark.slow)
        for p in PAGES
        if examples.has_examples(p)
    ],
    ids=lambda page: page.name,
)
def test_the_examples_print_what_is_shown(page):
    for example in list(examples.run(page)):
        assert is_alike(example.shown, example.printed), (
            f"Shown:\n{example.shown}\nPrinted:\n{example.printed}"
        )
        assert "NOT converged" not in example.printed
        assert example.found["picture"] or example.figure is None


def test_every_link_leads_to_a_page_and_the_site_has_them_all():
    def linked(page):
        prose = re.sub("```.*?```", "", page.read_text(), flags=re.DOTALL)
        return {(page.parent / link).resolve() for link in re.findall(r"\]\(([^)#]+)", prose)}

    assert linked(ROOT / "docs/index.md") >= set(PAGES[1:]) - {ROOT / "docs/index.md"}
    assert set().union(*map(linked, PAGES)) == {*PAGES[1:], *ROOT.glob("docs/pictures/*")}


def test_the_reference_is_that_of_the_docstrings_and_has_every_public_name():
    page = (ROOT / "docs/api.md").read_text()
    assert page == reference.page(), "Run python -m manual docs/api.md."
    names, classes = set(js.__all__) - {"plot", "simulate", "datasets"}, [BaseFit]
    for each in classes:
        classes += each.__subclasses__()
        names |= {f"fit.{name}" for name, _ in inspect.getmembers(each) if name[0] != "_"}
    assert names - set(re.findall("^### `(.*)`", page, re.MULTILINE)) == set()
