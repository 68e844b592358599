"""Samples of the study's designs that are hard for the solvers."""

import pytest

from benchmarks.studies.intervals import cells

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")]


@pytest.mark.parametrize(
    ("name", "seeds"),
    [
        # The first jump is known from a few early entrants alone.
        ("Cox, late entries, steps", (98, 332, 851)),
        # A late jump moves no row's likelihood.
        ("Cure, steps", (242, 269, 352)),
        # Three quantiles of the events lie between two dates.
        ("Cox, shared dates, spline", (29, 96, 97)),
        # A fifth knot would lie where almost no one is left.
        ("Cure, shared dates, spline", (36, 47, 51)),
    ],
)
def test_they_converge_in_the_usual_number_of_steps(name, seeds):
    (cell,) = (each for each in cells() if each.name == name)
    for seed in seeds:
        fit = cell.model.fit(cell.draw(seed=seed), cell.outcome)
        assert fit.converged
        assert fit._fitted.solution.evaluations < 50
