"""The manual's examples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


# The demo's bootstrap meets separation in a replicate or so.
@pytest.mark.filterwarnings("ignore:Of 1,000 replicates, . failed")
@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda page: page.name
)
def test_the_examples_run(page, capsys):
    code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
    exec(compile(code, page.name, "exec"), {})
    printed = capsys.readouterr().out
    assert printed
    assert "NOT converged" not in printed


def test_every_link_leads_to_a_page_and_the_readme_to_them_all():
    def linked(page):
        return {(page.parent / link).resolve() for link in re.findall(r"\]\(([^)#]+)", page.read_text())}

    assert linked(PAGES[0]) == set(PAGES[1:])
    assert set().union(*map(linked, PAGES)) <= set(PAGES)
