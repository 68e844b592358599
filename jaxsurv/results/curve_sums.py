"""Weighted sums of a curve's values, such as its area: for each row, on average, and with their slopes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float
from numpy.polynomial import chebyshev

from ..engine.likelihood.problem import RowLikelihood
from ..fitting.gradients import Gradients
from ..fitting.row_grid import RowGrid
from ..fitting.specification import Values
from .curves import Curves, Designs

Times = Float[np.ndarray, " points"]
Slopes = dict[str | int, np.ndarray]

_CELLS = 2**18
# With so many nodes in each unit of a baseline's logarithm, a curve is interpolated to about 1e-10.
_NODES, _MOST_POINTS = 12, 400
# The rows' slopes in a baseline are smooth in a few predictors, so this many shapes span them.
_SHAPES, _CELLS_FOR_SHAPES = 64, 2**22


@dataclass(frozen=True)
class CurveSums:
    """``constant + function(points) @ weights``, for rows of one stratum."""

    function: RowLikelihood
    # What it is given at each node, apart from what belongs to a row.
    nodes: RowGrid
    # For each baseline, the time at which each point reads it.
    times: Sequence[Times]
    weights: Float[np.ndarray, "points columns"]
    constant: Any = 0.0
    # From the nodes to the points. None if the nodes are the points.
    interpolation: Any = None

    @classmethod
    def of(cls, curves: Curves, times: Times, weights: Any, constant: Any = 0.0) -> "CurveSums":
        grid = replace(curves, stratum=curves.stratum[:1]).grid(times)
        return cls(
            curves.curve, grid, [times] * min(len(grid.baselines), len(curves.baselines)), weights, constant
        )

    def interpolated(self) -> "CurveSums":
        """For a function of one baseline, and not of the time. A row then costs the nodes, not the jumps."""
        if len(self.times) != 1 or len(self.weights) <= _MOST_POINTS:
            return self
        logs, in_tail = (
            np.broadcast_to(each[0], (1, len(self.weights)))[0]
            for each in (self.nodes.baselines, self.nodes.in_tail)
        )
        is_smooth = np.isfinite(logs) & ~in_tail
        panels, panel = np.unique(np.floor(logs[is_smooth]), return_inverse=True)
        others, other = np.unique(np.stack([logs, in_tail])[:, ~is_smooth], axis=1, return_inverse=True)
        unit = chebyshev.chebpts1(_NODES)
        shares, places = np.zeros((len(logs), _NODES)), np.zeros((len(logs), _NODES), np.int32)
        within = chebyshev.chebvander(2 * (logs[is_smooth] - panels[panel]) - 1, _NODES - 1)
        shares[is_smooth] = within @ np.linalg.inv(chebyshev.chebvander(unit, _NODES - 1))
        places[is_smooth] = _NODES * panel[:, None] + np.arange(_NODES)
        shares[~is_smooth, 0], places[~is_smooth, 0] = 1.0, _NODES * len(panels) + other.ravel()
        at = np.append(panels[:, None] + (unit + 1) / 2, others[0])
        flags = np.append(np.zeros(_NODES * len(panels), bool), others[1] > 0)
        starts = np.arange(0, shares.size + 1, _NODES)
        return replace(
            self,
            nodes=self.nodes._replace(baselines=[at[None]], in_tail=[flags[None]], time=1.0),
            interpolation=scipy.sparse.csr_array(
                (shares.ravel(), places.ravel(), starts), (len(logs), len(at))
            ),
        )

    def values(self, curves: Curves) -> Values:
        weights, found = self._node_weights(), np.empty((len(curves.stratum), self.weights.shape[1]))
        for rows, grid in self._blocks(curves, _CELLS):
            cells = np.minimum(grid.values(curves.fitted.specification.on_free_scales(self.function)), 1.0)
            found[rows] = _table(cells, len(found[rows]), len(weights)) @ weights + self.constant
        return found

    def averaged(
        self,
        curves: Curves,
        designs: Designs,
        shares: Float[np.ndarray, " rows"],
        into: Gradients,
        first: int,
    ) -> Values:
        """`values`. The gradients of their sums, weighted by ``shares``, are added from ``first`` on."""
        weights, found = self._node_weights(), np.empty((len(shares), self.weights.shape[1]))
        own, of_nodes = slice(first, first + found.shape[1]), np.zeros((len(self.times), len(weights)))
        for rows, cells, slopes, columns in self._with_slopes(curves, designs, _CELLS):
            found[rows] = cells @ weights + self.constant
            for part, design in columns.items():
                into.of_part(part)[own] += weights.T @ (slopes[part].T @ (shares[rows, None] * design))
            for baseline, total in enumerate(of_nodes):
                total += shares[rows] @ slopes[baseline]
        for baseline, times in enumerate(self.times):
            of_points = self._at_points(of_nodes[[baseline]]) * self.weights.T
            into.add_baseline(first, baseline, int(curves.stratum[0]), times, of_points)
        return found

    def errors(self, curves: Curves, designs: Designs, blank: Gradients) -> Values:
        """Of each row's values. ``blank`` says whose gradients they are."""
        weights, found = self._node_weights(), np.empty((len(curves.stratum), self.weights.shape[1]))
        for rows, cells, slopes, columns in self._with_slopes(curves, designs, _CELLS_FOR_SHAPES):
            of_nodes = np.hstack([cells[:, :0], *(slopes[k] for k in range(len(self.times)))])
            amounts, joined = _few_shapes(of_nodes)
            shapes = [
                self._at_points(each)
                for each in np.split(joined, max(len(self.times), 1), axis=1)[: len(self.times)]
            ]
            for column in range(found.shape[1]):
                loadings = [
                    (slopes[part] @ weights[:, [column]]) * design for part, design in columns.items()
                ]
                loading = np.hstack([*loadings, amounts])
                gradients, first = Gradients(blank.fitted, blank.owner, loading.shape[1]), 0
                for part, design in columns.items():
                    gradients.of_part(part)[first : (first := first + design.shape[1])] = np.eye(
                        design.shape[1]
                    )
                for baseline, (times, own) in enumerate(zip(self.times, shapes, strict=True)):
                    gradients.add_baseline(
                        first, baseline, int(curves.stratum[0]), times, own * self.weights[:, column]
                    )
                variances = np.einsum("ra,ra->r", loading @ gradients.covariance(), loading)
                found[rows, column] = np.sqrt(np.maximum(variances, 0.0))
        return found

    def _node_weights(self) -> Float[np.ndarray, "nodes columns"]:
        return self.weights if self.interpolation is None else self.interpolation.T @ self.weights

    def _at_points(self, at_nodes: Float[np.ndarray, "values nodes"]) -> Float[np.ndarray, "values points"]:
        return at_nodes if self.interpolation is None else (self.interpolation @ at_nodes.T).T

    @property
    def _count(self) -> int:
        return len(self.weights) if self.interpolation is None else self.interpolation.shape[1]

    def _blocks(self, curves: Curves, cells: int) -> Iterator[tuple[slice, RowGrid]]:
        size = max(cells // self._count, 1)
        for rows in (slice(first, first + size) for first in range(0, len(curves.stratum), size)):
            own = curves.taking(rows)
            yield rows, self.nodes._replace(predictors=own.predictors | own.fitted.parameters, data=own.data)

    def _with_slopes(
        self, curves: Curves, designs: Designs, cells: int
    ) -> Iterator[tuple[slice, Values, Slopes, Designs]]:
        """With the rows' columns in each part, which for a parameter are a constant."""
        fitted = curves.fitted
        for rows, grid in self._blocks(curves, cells):
            count = len(curves.stratum[rows])
            values, slopes = grid.with_slopes(fitted.specification.on_free_scales(self.function))
            columns = {part: designs[part][rows] for part in curves.predictors}
            yield (
                rows,
                _table(np.minimum(values, 1.0), count, self._count),
                {name: _table(each, count, self._count) for name, each in slopes.items()},
                columns | dict.fromkeys(fitted.parameters, np.ones((count, 1))),
            )


def _table(cells: np.ndarray, rows: int, nodes: int) -> Values:
    return np.broadcast_to(cells, (rows, nodes))


def _few_shapes(
    slopes: Values,
) -> tuple[Float[np.ndarray, "rows shapes"], Float[np.ndarray, "shapes columns"]]:
    """Two factors of a table, by a random sketch of its rows, each of which counts alike."""
    if not slopes.size:
        return slopes, slopes[:0]
    if len(slopes) <= _SHAPES:
        return np.eye(len(slopes)), slopes
    sizes = np.linalg.norm(slopes, axis=1)
    sketch = np.random.default_rng(0).normal(size=(_SHAPES, len(slopes))) / np.where(sizes > 0, sizes, 1.0)
    shapes = np.linalg.qr((sketch @ slopes).T)[0]
    return slopes @ shapes, shapes.T
