"""The shadow of an LP's feasible set on some of its variables, known through the LP alone."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.errors import SolverError
from secondbest.models.blocks import Model
from secondbest.solvers.gateway.highs import LinearProgram
from secondbest.solvers.runtime.budget import Budget

# Widths below this, in the model's scaled units, are rounding.
_FLAT = 1e-7
_OPTIONS = {
    "presolve": "off",
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-10,
}


class Shadow:
    """Coordinates are the scaled values of `watched`. The origin must be feasible."""

    def __init__(self, model: Model, watched: Sequence[Any], budget: Budget) -> None:
        model.objective.deactivate()
        try:
            self._program = LinearProgram(model, _OPTIONS)
        finally:
            model.objective.activate()
        column = {id(variable): j for j, variable in enumerate(self._program.variables)}
        self._columns = np.array([column[id(variable)] for variable in watched], dtype=np.int32)
        self.budget, self._rows = budget, np.zeros(0, np.int32)
        self.scale = self._program.scale[self._columns]
        self.lower = np.array([variable.lb for variable in watched]) * self.scale
        self.upper = np.array([variable.ub for variable in watched]) * self.scale

    def furthest(self, direction: Floats) -> Floats:
        """The vertex that goes furthest in a direction."""
        highs = self._program.highs
        highs.changeColsCost(
            self._columns.size, self._columns, -direction / (abs(direction).max() or 1)
        )
        return self._solution()[self._columns]

    def hull(self, rng: np.random.Generator, most: int | None = None) -> tuple[Floats, Floats]:
        """An orthonormal basis of the affine hull, and vertices that span it, each by rows.

        Counting equalities is not enough, as inequalities can hold with equality on the whole set.
        The set has no width along a random direction only if it has none in any that is left.
        """
        size = self._columns.size
        basis, vertices = np.zeros((0, size)), np.zeros((1, size))
        while len(basis) < min(size, most or size):
            direction = rng.normal(size=size)
            direction -= basis.T @ (basis @ direction)
            before = len(basis)
            for vertex in (self.furthest(direction), self.furthest(-direction)):
                outside = vertex - basis.T @ (basis @ vertex)
                outside -= basis.T @ (basis @ outside)
                vertices = np.vstack([vertices, vertex])
                if np.linalg.norm(outside) > _FLAT:
                    basis = np.vstack([basis, outside / np.linalg.norm(outside)])
            if len(basis) == before:
                break
        return basis, vertices

    def separate(self, point: Floats) -> tuple[Floats, float] | None:
        """None if the point is in the shadow, or else a row and limit that cut it off.

        Once this has been called, `furthest` and `hull` no longer work.
        """
        highs = self._program.highs
        if not self._rows.size:
            self._add_distance()
        highs.changeRowsBounds(self._rows.size, self._rows, point, point)
        self._solution()
        distance = highs.getInfo().objective_function_value
        if distance <= _FLAT:
            return None
        normal = np.array(highs.getSolution().row_dual)[self._rows]
        return normal, float(normal @ point - distance)

    def _add_distance(self) -> None:
        """Minimise the 1-norm from a point, whose duals are the normal of a supporting plane."""
        highs, size = self._program.highs, self._columns.size
        highs.changeColsCost(size, self._columns, np.zeros(size))
        first, self._rows = highs.getNumCol(), highs.getNumRow() + np.arange(size, dtype=np.int32)
        highs.addVars(2 * size, np.zeros(2 * size), np.full(2 * size, highspy.kHighsInf))
        slack = first + np.arange(2 * size, dtype=np.int32)
        highs.changeColsCost(2 * size, slack, np.ones(2 * size))
        entries = np.column_stack([self._columns, slack[:size], slack[size:]]).ravel()
        starts, signs = 3 * np.arange(size, dtype=np.int32), np.tile([1.0, 1.0, -1.0], size)
        highs.addRows(size, np.zeros(size), np.zeros(size), entries.size, starts, entries, signs)

    def _solution(self) -> Floats:
        self.budget.check()
        if self._program.run() != "optimal":
            raise SolverError("HiGHS could not solve an LP over the set of equilibria")
        return np.array(self._program.highs.getSolution().col_value)
