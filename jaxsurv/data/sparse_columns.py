"""Centre columns that are mostly zeros, without filling them in."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from jaxtyping import Bool, Float, Int

from ..engine.likelihood.sparse import SparseDesign

# In columns, and in rows times their square. With less, dense products are as fast.
_FEWEST_COLUMNS, _FEWEST_PRODUCTS = 48, 200_000_000
# Of a sparse column's rows, and of a row's sparse columns.
_MOST_FILLED = 0.125
# Each stratum's centre is one more sparse column.
_MOST_STRATA = 2000
# A variance below this fraction of the mean square is the rounding of their difference.
_ROUNDING = 1e-12


def repays_sparsity(rows: int, columns: int) -> bool:
    return columns >= _FEWEST_COLUMNS and rows * columns**2 >= _FEWEST_PRODUCTS


class SparseColumns(NamedTuple):
    is_sparse: Bool[np.ndarray, " terms"]
    dense: Float[np.ndarray, "dense rows"]
    # A row for each row of the sample.
    sparse: Any

    @classmethod
    def of(cls, design: Any, strata: int) -> "SparseColumns | None":
        """From a sparse array with a row for each term, unless it is too full to be worth it."""
        is_sparse = np.diff(design.indptr) <= _MOST_FILLED * design.shape[1]
        sparse = design[is_sparse].T.tocsr()
        is_thin = np.diff(sparse.indptr).max() <= _MOST_FILLED * sparse.shape[1]
        is_worthwhile = is_thin and strata <= _MOST_STRATA and repays_sparsity(*sparse.shape)
        return cls(is_sparse, design[~is_sparse].toarray(), sparse) if is_worthwhile else None

    def centred(
        self, of_dense: Float[np.ndarray, "strata dense"], group: Int[np.ndarray, " rows"], has_centre: bool
    ) -> tuple[Float[np.ndarray, "strata terms"], Float[np.ndarray, "terms terms"], SparseDesign]:
        """The centre in each group of rows, the mean products about it, and the centred design."""
        sparse, is_sparse, rows, sizes = self.sparse, self.is_sparse, len(group), np.bincount(group)
        members = scipy.sparse.csr_array((np.ones(rows), group, np.arange(rows + 1)))
        means = has_centre * (members.T @ sparse).toarray() / sizes[:, None]
        dense = np.ascontiguousarray(self.dense.T - of_dense[group])
        with np.errstate(over="ignore", invalid="ignore"):
            squares = (sparse.T @ sparse).toarray()
            within = squares - (means.T * sizes) @ means
            np.fill_diagonal(within, np.diag(within) * (np.diag(within) > _ROUNDING * np.diag(squares)))
            mixed = sparse.T @ dense - means.T @ (members.T @ dense)
            moments = np.block([[dense.T @ dense, mixed.T], [mixed, within]]) / rows
        back = np.argsort(np.argsort(is_sparse, kind="stable"))
        raw = np.eye(len(back))[:, back]
        entries = _by_row(scipy.sparse.hstack([sparse, members], format="csr"))
        design = SparseDesign(dense, *entries, np.concatenate([raw, -means @ raw[dense.shape[1] :]]))
        return np.hstack([of_dense, means])[:, back], moments[np.ix_(back, back)], design


def _by_row(sparse: Any) -> tuple[Int[np.ndarray, "rows entries"], Float[np.ndarray, "rows entries"]]:
    counts = np.diff(sparse.indptr)
    is_used = np.arange(counts.max()) < counts[:, None]
    columns, values = np.zeros(is_used.shape, np.int32), np.zeros(is_used.shape)
    columns[is_used], values[is_used] = sparse.indices, sparse.data
    return columns, values
