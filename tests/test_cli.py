from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv.cli import app


def test_the_demo_prints_the_fit_and_its_bootstrap():
    result = CliRunner().invoke(app, ["demo", "--replicates", "20", "--seed", "3"])
    fit = js.ZeroInflatedCox("season", zero="season").fit(
        js.datasets.ammonium(), js.left_censored("ammonium")
    )
    assert result.exit_code == 0
    assert "102 (56 detected, 46 below a limit)" in result.output
    assert fit.summary() in result.output
    assert repr(fit.bootstrap(20, seed=3)) in result.output


def test_a_bad_option_is_named():
    result = CliRunner().invoke(app, ["demo", "--replicates", "0"])
    assert result.exit_code == 2
    assert "replicates" in result.output


def test_the_version():
    assert CliRunner().invoke(app, ["--version"]).output == f"jaxsurv {js.__version__}\n"
