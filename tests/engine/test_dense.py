"""The engine against dense restatements of the likelihoods."""

from ..dense import assert_agrees, dense_fit
from ..samples import every_case


@every_case
def test_without_ties(case):
    frame = case.data(seed=1, rows=70, decimals=6)
    assert_agrees(case.fit(frame), dense_fit(case, frame))


@every_case
def test_with_ties_weights_and_strata(case):
    frame, options = case.data(seed=2), {"weights": "copies", "strata": "site"}
    assert_agrees(case.fit(frame, **options), dense_fit(case, frame, **options))
