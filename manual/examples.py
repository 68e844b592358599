"""Run a page's examples, in order and in one namespace.

A block of Python is followed by a block of text with what it prints, and then by any picture that it draws.
A command of jaxsurv is run only if such text follows it.
"""

import contextlib
import io
import re
import shlex
import shutil
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import pandas as pd
from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv.cli import app

_WIDTH = 110
_EXAMPLE = re.compile(
    r"(?P<source>```(?P<kind>python|sh)\n(?P<code>(?:(?!```).)*)```\n)"
    r"(?:\n```text\n(?P<shown>(?:(?!```).)*)```\n)?(?=\n!\[[^\]]*\]\((?P<picture>[^)]*)\))?",
    re.DOTALL,
)


class Example(NamedTuple):
    found: re.Match[str]
    printed: str
    figure: Any

    @property
    def shown(self) -> str:
        return self.found["shown"] or ""


def has_examples(page: Path) -> bool:
    return any(map(_is_run, _EXAMPLE.finditer(page.read_text())))


def run(page: Path) -> Iterator[Example]:
    """In an empty folder but for the made-up export."""
    matplotlib.use("agg")
    from matplotlib import pyplot

    names: dict[str, Any] = {}
    tables = pd.option_context("display.width", _WIDTH, "display.max_columns", 20, "display.precision", 4)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), tables:
        shutil.copy(Path(js.__file__).parent / "datasets/export.csv", folder)
        for found in filter(_is_run, _EXAMPLE.finditer(page.read_text())):
            with contextlib.redirect_stdout(io.StringIO()) as printed:
                if found["kind"] == "python":
                    exec(compile(found["code"], page.name, "exec"), names)
                else:
                    print(_command(found["code"]))
            text = "".join(map(_wrapped, printed.getvalue().rstrip().splitlines()))
            yield Example(found, text, pyplot.gcf() if pyplot.get_fignums() else None)
            pyplot.close("all")


def rewrite(page: Path) -> None:
    text, pieces, last = page.read_text(), [], 0
    for found, printed, figure in run(page):
        pieces += text[last : found.start()], found["source"], f"\n```text\n{printed}```\n" * bool(printed)
        last = found.end()
        if figure is not None and found["picture"]:
            figure.savefig(page.parent / found["picture"], dpi=100, metadata={"Software": None})
    page.write_text("".join(pieces) + text[last:])


def _is_run(found: re.Match[str]) -> bool:
    return found["kind"] == "python" or (
        found["shown"] is not None and found["code"].startswith("jaxsurv fit")
    )


def _wrapped(line: str) -> str:
    """Prose, and no row of a table."""
    return (line.rstrip() if "  " in line else textwrap.fill(line, _WIDTH, break_on_hyphens=False)) + "\n"


def _command(line: str) -> str:
    done = CliRunner().invoke(app, shlex.split(line.replace("\\\n", ""))[1:])
    if done.exit_code:
        raise RuntimeError(done.output)
    return done.stdout
