"""The engine against dense restatements of the likelihoods."""

import numpy as np
import pytest

from .dense import dense_fit
from .samples import every_case


def assert_agrees(fit, expected):
    assert fit.converged
    np.testing.assert_allclose(fit.params, expected.params, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(fit.cov, expected.cov, rtol=1e-6, atol=1e-8)
    assert fit.loglik == pytest.approx(expected.loglik, abs=1e-8)
    if len(expected.jumps):
        np.testing.assert_allclose(fit.baseline["jump"], expected.jumps, rtol=1e-8)


@every_case
def test_without_ties(case):
    frame = case.data(seed=1, rows=70, decimals=6)
    assert_agrees(case.fit(frame), dense_fit(case, frame))


@every_case
def test_with_ties_weights_and_strata(case):
    frame, options = case.data(seed=2), {"weights": "copies", "strata": "site"}
    assert_agrees(case.fit(frame, **options), dense_fit(case, frame, **options))
