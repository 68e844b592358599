"""Weighted sums of a curve's values, such as its area: for each row, on average, and with their slopes."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from jaxtyping import Float
from numpy.polynomial import chebyshev

from ..engine.likelihood.problem import RowLikelihood
from ..fitting.gradients import Gradients
from ..fitting.row_grid import GridSums, RowGrid
from ..fitting.specification import Values
from .curves import Curves, Designs

Times = Float[np.ndarray, " points"]

# In a block, and in a whole job.
_CELLS, _REPAYS_COMPILING = 2**18, 2**23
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
        for rows, grid in self._blocks(curves, max(_CELLS // self._count, 1)):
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
        weights, found = self._node_weights(), np.empty((self.weights.shape[1], len(shares)))
        own, of_nodes = slice(first, first + len(found)), np.zeros((len(self.times), len(weights)))
        for rows, sums in self._summed(curves, weights, shares):
            count = len(shares[rows])
            found[:, rows] = np.asarray(sums.values)[:, :count] + np.reshape(self.constant, (-1, 1))
            for part, design in _columns(curves, designs, rows).items():
                into.of_part(part)[own] += np.asarray(sums.in_predictors[part])[:, :count] @ (
                    shares[rows, None] * design
                )
            for total, each in zip(of_nodes, sums.in_baselines, strict=False):
                total += np.asarray(each)[: len(weights)]
        for baseline, times in enumerate(self.times):
            of_points = self._at_points(of_nodes[[baseline]]) * self.weights.T
            into.add_baseline(first, baseline, int(curves.stratum[0]), times, of_points)
        return found.T

    def errors(self, curves: Curves, designs: Designs, blank: Callable[[int], Gradients]) -> Values:
        """Of each row's values. ``blank`` makes room for so many gradients."""
        weights, found = self._node_weights(), np.empty((len(curves.stratum), self.weights.shape[1]))
        function = curves.fitted.specification.on_free_scales(self.function)
        for rows, grid in self._blocks(curves, max(_CELLS_FOR_SHAPES // self._count, 1)):
            columns, count = _columns(curves, designs, rows), len(found[rows])
            slopes = {
                name: _table(each, count, self._count) for name, each in grid.with_slopes(function)[1].items()
            }
            amounts, shapes = _few_shapes(
                np.hstack([np.zeros((count, 0)), *(slopes[k] for k in range(len(self.times)))])
            )
            for column, own in enumerate(weights.T):
                loading = np.hstack(
                    [*((slopes[part] @ own)[:, None] * each for part, each in columns.items()), amounts]
                )
                gradients = self._of_loadings(
                    blank(loading.shape[1]), columns, shapes, column, int(curves.stratum[0])
                )
                variances = np.einsum("ra,ra->r", loading @ gradients.covariance(), loading)
                found[rows, column] = np.sqrt(np.maximum(variances, 0.0))
        return found

    def _of_loadings(
        self, gradients: Gradients, columns: Designs, shapes: Values, column: int, stratum: int
    ) -> Gradients:
        """Those of each coefficient, and then of each shape of the slopes in the baselines."""
        first = 0
        for part, design in columns.items():
            width = design.shape[1]
            gradients.of_part(part)[first : first + width], first = np.eye(width), first + width
        for baseline, times in enumerate(self.times):
            own = self._at_points(shapes[:, baseline * self._count :][:, : self._count])
            gradients.add_baseline(first, baseline, stratum, times, own * self.weights[:, column])
        return gradients

    def _node_weights(self) -> Float[np.ndarray, "nodes columns"]:
        return self.weights if self.interpolation is None else self.interpolation.T @ self.weights

    def _at_points(self, at_nodes: Float[np.ndarray, "values nodes"]) -> Float[np.ndarray, "values points"]:
        return at_nodes if self.interpolation is None else (self.interpolation @ at_nodes.T).T

    @property
    def _count(self) -> int:
        return len(self.weights) if self.interpolation is None else self.interpolation.shape[1]

    def _blocks(self, curves: Curves, size: int) -> Iterator[tuple[slice, RowGrid]]:
        for rows in (slice(first, first + size) for first in range(0, len(curves.stratum), size)):
            own = curves.taking(rows)
            yield rows, self.nodes._replace(predictors=own.predictors | own.fitted.parameters, data=own.data)

    def _summed(self, curves: Curves, weights: Any, shares: Any) -> Iterator[tuple[slice, GridSums]]:
        function, size = (
            curves.fitted.specification.on_free_scales(self.function),
            max(_CELLS // self._count, 1),
        )
        if len(shares) * self._count < _REPAYS_COMPILING:
            for rows, grid in self._blocks(curves, size):
                yield rows, grid.summed(function, weights, shares[rows])
            return
        size, queued = 1 << size.bit_length(), deque[Any]()
        # The next block runs while this one is read.
        for rows, grid in self._blocks(curves, size):
            queued.append((rows, grid.summed_compiled(function, weights, shares[rows], size)))
            if len(queued) > 1:
                yield queued.popleft()
        yield from queued


def _columns(curves: Curves, designs: Designs, rows: slice) -> Designs:
    """Those of each part. A parameter's is a constant."""
    constant = np.ones((len(curves.stratum[rows]), 1))
    return {part: designs[part][rows] for part in curves.predictors} | dict.fromkeys(
        curves.fitted.parameters, constant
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
