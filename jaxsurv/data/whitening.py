"""Give the solver uncorrelated columns of unit size, and refuse those that cannot be made so."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from ..engine.likelihood.sparse import rotated
from ..errors import DataError
from .design import INTERCEPT
from .sparse_columns import SparseColumns

# Variation below this fraction of a column's magnitude is rounding.
CONSTANT = 1e-13
# An eigenvalue of the correlation matrix below this is rounding.
COLLINEAR = 1e-12
# A larger product wakes the threads of OpenBLAS, which then spin on the cores that the solver needs.
_PRODUCTS, _FEWEST_ROWS = 2**17, 1024


@dataclass(frozen=True)
class Whitening:
    """The solver sees ``(x - centre[stratum]) @ basis``. A part without strata has one centre."""

    centre: Float[np.ndarray, "strata terms"]
    basis: Float[np.ndarray, "terms terms"]
    # From the solver's coefficients to the user's. An intercept takes up the centring; else a baseline does.
    to_user: Float[np.ndarray, "terms terms"]

    def apply(
        self, design: Float[np.ndarray, "terms rows"], stratum: Int[np.ndarray, " rows"]
    ) -> Float[np.ndarray, "rows terms"]:
        whitened = np.empty(design.shape[::-1])
        for rows, centred in _centred_blocks(design, self.centre, stratum):
            np.matmul(centred.T, self.basis, out=whitened[rows])
        return whitened


def whiten(
    design: Float[Any, "terms rows"],
    terms: tuple[str, ...],
    part: str,
    stratum: Int[np.ndarray, " rows"],
    *,
    on_baseline: bool,
) -> tuple[Whitening, Float[Any, "rows terms"]]:
    """``on_baseline`` says that the part multiplies a baseline, which spans a constant in each stratum.

    A sparse array may give a `SparseDesign`.
    """
    if len(terms) > design.shape[1]:
        raise DataError(
            f"The {part} part has more coefficients than rows: {len(terms):,} for {design.shape[1]:,}. "
            "Fit fewer terms."
        )
    group = stratum if on_baseline else np.zeros_like(stratum)
    columns = None if isinstance(design, np.ndarray) else SparseColumns.of(design, group.max() + 1)
    if columns is None:
        design = design if isinstance(design, np.ndarray) else design.toarray()
        centre, moments = _centre(design, terms, stratum, on_baseline), np.zeros((len(terms), len(terms)))
        with np.errstate(over="ignore", invalid="ignore"):
            for _, centred in _centred_blocks(design, centre, stratum):
                moments += centred @ centred.T / design.shape[1]
    else:
        of_dense = _centre(columns.dense, tuple(compress(terms, ~columns.is_sparse)), stratum, on_baseline)
        centre, moments, sparse = columns.centred(of_dense, group, on_baseline or INTERCEPT in terms)
    spread = np.sqrt(np.diag(moments))
    where = f" of the {part} part"
    within = " within each stratum" if len(centre) > 1 else ""
    for term, size, magnitude in zip(terms, spread, np.abs(centre).max(axis=0), strict=True):
        if not np.isfinite(size):
            raise DataError(f"Column {term!r}{where} has values too large to square. Rescale it.")
        if size <= CONSTANT * magnitude:
            advice = " Leave it out: the strata allow for it." if within else ""
            raise DataError(
                f"Column {term!r}{where} is constant{within}, so it has no effect to estimate.{advice}"
            )
    correlation = moments / np.outer(spread, spread)
    if on_baseline and len(terms) + len(centre) > design.shape[1]:
        raise DataError(
            f"With a level for each baseline, the {part} part has more coefficients than rows: "
            f"{len(terms) + len(centre):,} for {design.shape[1]:,}. Fit fewer terms."
        )
    _refuse_collinear(correlation, terms, where, within)

    basis = np.linalg.inv(np.linalg.cholesky(correlation)).T / spread[:, None]
    to_user = basis.copy()
    if INTERCEPT in terms:
        to_user[terms.index(INTERCEPT)] -= centre[0] @ basis
    whitening = Whitening(centre, basis, to_user)
    return whitening, whitening.apply(design, stratum) if columns is None else rotated(sparse, basis)


def _centre(
    design: Float[np.ndarray, "terms rows"],
    terms: tuple[str, ...],
    stratum: Int[np.ndarray, " rows"],
    on_baseline: bool,
) -> Float[np.ndarray, "strata terms"]:
    if on_baseline and stratum.any():
        sizes = np.bincount(stratum)
        # Sums of offsets from one row of the stratum are exactly 0 for a constant column.
        member = np.empty(len(sizes), int)
        member[stratum] = np.arange(len(stratum))
        centre = design[:, member].T
        for mean, column in zip(centre.T, design, strict=True):
            mean += np.bincount(stratum, column - mean[stratum]) / sizes
        return centre
    if on_baseline or INTERCEPT in terms:
        return np.where([term == INTERCEPT for term in terms], 0.0, design.mean(axis=1))[None]
    return np.zeros((1, len(terms)))


def _centred_blocks(
    design: Float[np.ndarray, "terms rows"],
    centre: Float[np.ndarray, "strata terms"],
    stratum: Int[np.ndarray, " rows"],
) -> Iterator[tuple[slice, Float[np.ndarray, "terms block"]]]:
    size = max(_FEWEST_ROWS, _PRODUCTS // max(len(design), 1) ** 2)
    for first in range(0, design.shape[1], size):
        rows = slice(first, first + size)
        yield rows, design[:, rows] - (centre if len(centre) == 1 else centre[stratum[rows]]).T


def _refuse_collinear(
    correlation: Float[np.ndarray, "terms terms"], terms: tuple[str, ...], where: str, within: str
) -> None:
    if not terms or np.linalg.eigvalsh(correlation)[0] >= COLLINEAR:
        return
    widths = range(2, len(terms))
    first = bisect_left(
        widths, True, key=lambda width: np.linalg.eigvalsh(correlation[:width, :width])[0] < COLLINEAR
    )
    loadings = np.abs(np.linalg.eigh(correlation[: first + 2, : first + 2])[1][:, 0])
    names = ", ".join(repr(terms[i]) for i in np.flatnonzero(loadings > 1e-5))
    raise DataError(
        f"Columns {names}{where} are collinear{within}, so their effects cannot be told apart. "
        "Drop one, or centre a covariate before taking its powers and products."
    )
