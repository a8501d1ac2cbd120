"""Which of the equilibria at given tolls counts, under each attitude to risk.

- Prone: the one with the best objective among those that meet the constraints, or that miss least.
- Averse: the one with the worst objective, and each constraint counts at its own worst.
- Neutral: the mean of a uniform sample of them.

Linear functions take one linear program. Others take a sequence of them with a line search, as in
the method of Frank and Wolfe, which finds a local optimum.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from secondbest.data import limits
from secondbest.data.arrays import Floats, Ints
from secondbest.data.schema.options import Risk
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.many import sampling
from secondbest.solvers.lower_level.many.projection import ProjectedPolytope
from secondbest.solvers.lower_level.ties.functions import Functions, random_mix, reported_totals
from secondbest.solvers.lower_level.ties.linear_program import Limits, ShiftProgram
from secondbest.solvers.lower_level.ties.polytope import EquilibriumPolytope, TooLarge
from secondbest.solvers.runtime.budget import Budget

# As a share of a function's size, a range that comes only from rounding in the ties.
_NARROW = 1e-8
_NONLINEAR_STEPS, _HALVINGS = 20, 16


class Choice(NamedTuple):
    """An equilibrium for each demand, and the values of the functions that count.

    Under an averse attitude, a constraint's value may be that of another equilibrium. `error` is
    the standard error of a sampled objective.
    """

    states: list[Equilibrium]
    values: Floats
    error: float = 0.0


class Selection:
    """Chooses among the equilibria of `polytopes`, one for each demand. May raise TooLarge."""

    def __init__(
        self, polytopes: Sequence[EquilibriumPolytope], functions: Functions, budget: Budget
    ) -> None:
        self.polytopes, self.functions, self._budget = polytopes, functions, budget
        self._ends = np.cumsum([polytope.size for polytope in polytopes])
        if self.size * (1 + functions.lower.size) > limits.SET_NUMBERS:
            raise TooLarge
        self._start = np.zeros(self.size + functions.variables.size)

    @property
    def size(self) -> int:
        """How many arcs can shift."""
        return int(self._ends[-1])

    def choose(
        self, risk: Risk, seed: int, draws: int | None = None, *, settle: bool = False
    ) -> Choice:
        """Choose by an attitude to risk. A neutral one takes the mean of so many `draws`."""
        if risk == "neutral":
            return self.mean(draws or sampling.SEARCH_SAMPLE, [seed, 3], check_all=False)
        return self.best(settle=settle) if risk == "prone" else self.worst(settle=settle)

    def best(self, *, constrained: bool = True, settle: bool = False) -> Choice:
        """Make the prone choice. With `settle`, further ties are broken by fixed rules."""
        return self._choice(self._extreme(0, 1, constrained, settle))

    def worst(self, *, constrained: bool = True, settle: bool = False) -> Choice:
        """Make the averse choice."""
        choice, functions = self._choice(self._extreme(0, -1, False, settle)), self.functions
        depends = abs(self._jacobian_at_start[1:, : self.size]).sum(axis=1) > 0
        for row in np.flatnonzero(depends).tolist() if constrained else ():
            slacks = {}
            for sense, bound in ((1, functions.lower[row]), (-1, functions.upper[row])):
                if np.isfinite(bound):
                    value = self._choice(self._extreme(row + 1, sense)).values[row + 1]
                    slacks[value] = sense * (value - bound)
            choice.values[row + 1] = min(slacks, key=slacks.__getitem__, default=np.nan)
        return choice

    def mean(self, draws: int | None, seed: list[int], *, check_all: bool) -> Choice:
        """Make the neutral choice: the mean of a uniform sample of vehicles by class and link."""
        if not self.varies(self._jacobian_at_start[:, : self.size]):
            return self._choice(self._start)
        states, error, variables = [], 0.0, self.functions.variables
        jacobians = self.functions.jacobians([p.state for p in self.polytopes], variables)
        for polytope, jacobian in zip(self.polytopes, jacobians, strict=False):
            vehicles = polytope.state.vehicles
            if polytope.size:
                projection, moving = _projection(polytope, self._budget)
                shifts = sampling.sample(projection, draws, seed, boxed=False, check_all=check_all)
                error += sampling.mean_and_error(shifts @ jacobian[0, moving])[1]
                vehicles = vehicles + np.bincount(moving, shifts.mean(axis=0), vehicles.size)
            states.append(polytope.with_vehicles(vehicles))
        return Choice(states, self.functions.values(states, variables), error)

    def by_arc(self, by_demand: Sequence[Floats]) -> Floats:
        """Turn derivatives in each demand's vehicles, along the last axis, into those by arc."""
        parts = zip(by_demand, self.polytopes, strict=True)
        return np.concatenate([p.by_arc(rows) for rows, p in parts], axis=-1)

    def varies(self, by_arc: Floats) -> bool:
        """Say whether any of these linear functions differs between the equilibria."""
        if not self.size:
            return False
        trips = max(polytope.state.trips.sum() for polytope in self.polytopes)
        low, high = self.change_range(random_mix(by_arc))
        return bool(high - low > _NARROW * trips)

    def change_range(self, by_arc: Floats) -> tuple[float, float]:
        """Return the least and the greatest change that a linear function can undergo."""
        low, high = (
            by_arc @ self._plain.minimise(sense * by_arc, keep_to_optimum=False)
            for sense in (1, -1)
        )
        return float(low), float(high)

    @cached_property
    def _plain(self) -> ShiftProgram:
        """The LP over the equilibria, without the policy's constraints."""
        return ShiftProgram(self.polytopes, self._budget)

    @cached_property
    def _jacobian_at_start(self) -> Floats:
        """The functions' derivatives at the known equilibria."""
        return self._jacobian(self._start)

    @cached_property
    def _sizes(self) -> Floats:
        """By constraint, its bound, or at least how far a small shift can move it."""
        bounds = np.array([self.functions.lower, self.functions.upper])
        bounds = np.where(np.isfinite(bounds), abs(bounds), 0).max(axis=0, initial=0)
        trips = self.polytopes[0].state.trips.mean()
        moves = 1e-3 * trips * abs(self._jacobian_at_start[1:]).sum(axis=1) / (self.size or 1)
        return np.where((sizes := np.maximum(bounds, moves)) > 0, sizes, 1.0)

    def _choice(self, point: Floats) -> Choice:
        """Evaluate the functions at a point of the LP."""
        states, variables = self._unpacked(point)
        return Choice(states, self.functions.values(states, variables))

    def _unpacked(self, point: Floats) -> tuple[list[Equilibrium], Floats]:
        """Turn a point of the LP into equilibria and the modeller's variables."""
        *shifts, change = np.split(point, self._ends)
        states = [p.shifted(shift) for p, shift in zip(self.polytopes, shifts, strict=True)]
        return states, self.functions.variables + change

    def _jacobian(self, point: Floats) -> Floats:
        """Differentiate the functions in the LP's variables."""
        *by_demand, by_variable = self.functions.jacobians(*self._unpacked(point))
        return np.hstack([self.by_arc(by_demand), by_variable])

    def _extreme(
        self, function: int, sense: int, constrained: bool = False, settle: bool = False
    ) -> Floats:
        """Find the point that minimises (1) or maximises (−1) one of the functions."""
        point, functions = self._start, self.functions
        if not self.size:
            return point
        constrained &= bool(functions.lower.size)
        if functions.linear:
            return self._linear_step(point, function, sense, constrained, settle)

        def merit(at: Floats) -> tuple[float, float]:
            values = np.nan_to_num(self._choice(at).values, nan=sense * 1e300)
            violations = abs(values[1:] - values[1:].clip(functions.lower, functions.upper))
            violation = max((violations / self._sizes).sum(), 1e-9) if constrained else 0.0
            return violation, sense * values[function]

        for _ in range(_NONLINEAR_STEPS):
            step = self._linear_step(point, function, sense, constrained, settle) - point
            if not step.any():
                break
            miss, value = merit(point)
            best, to_beat = None, (miss, value - 1e-12 * abs(value))
            # Halve the step until it gains, and then for as long as that gains more.
            for trial in (point + step / 2**n for n in range(_HALVINGS)):
                if (reached := merit(trial)) < to_beat:
                    best, to_beat = trial, reached
                elif best is not None:
                    break
            if best is None:
                break
            point = best
        return point

    def _linear_step(
        self, point: Floats, function: int, sense: int, constrained: bool, settle: bool
    ) -> Floats:
        """Solve the LP with all functions linearised at `point`.

        Ties are broken by the most slack in the constraints. If they are to be settled, they are
        then broken by total time in the same `sense`, the least revenue, and the least shift.
        """
        functions, (lower, upper) = self.functions, self.functions.variable_bounds
        jacobian = self._jacobian(point) if point.any() else self._jacobian_at_start
        required, room = None, (functions.variables - lower, upper - functions.variables)
        if constrained:
            rows = jacobian[1:] / self._sizes[:, None]
            at_zero = np.nan_to_num(self._choice(point).values[1:]) / self._sizes - rows @ point
            bounds = (bound / self._sizes - at_zero for bound in (functions.lower, functions.upper))
            required = Limits(rows, *bounds)
        # Only a prone choice may adjust the modeller's variables to suit itself.
        room = room if sense == 1 and not function else (0 * room[0], 0 * room[1])
        program = ShiftProgram(self.polytopes, self._budget, required, room)
        solution = program.minimise(sense * jacobian[function])
        if required:
            sides = np.isinf(required.lower) * 1.0 - np.isinf(required.upper)
            solution = program.minimise(sides @ required.rows)
        if not settle:
            return solution
        totals = [reported_totals(p.problem, p.state) for p in self.polytopes]
        for name, way in (("total time", sense), ("revenue", 1)):
            by_arc = self.by_arc([of_demand[name] for of_demand in totals])
            program.minimise(np.pad(way * by_arc, (0, functions.variables.size)))
        return program.shortest()


def _projection(polytope: EquilibriumPolytope, budget: Budget) -> tuple[ProjectedPolytope, Ints]:
    """Project the polytope onto the vehicles that can change, and return their positions too."""
    arcs, equations, size = polytope.arcs, polytope.equations, polytope.size
    position, arc, amount = polytope.loads
    _, first, which = np.unique(position, return_index=True, return_inverse=True)
    # In the order of the arcs, so that the sample is the same however the classes were listed.
    totals = sparse.csr_array((amount, (which, arc)), (first.size, size))[np.argsort(first)]
    conditions = sparse.csr_array((equations.values, equations[:2]))
    matrix = sparse.block_array([[conditions, None], [totals, -sparse.eye_array(first.size)]])
    lower = -np.append(arcs.can_leave, totals @ arcs.can_leave)
    upper = np.append(arcs.can_join, totals @ arcs.can_join)
    unit = float((arcs.can_leave + arcs.can_join).mean())
    projection = ProjectedPolytope.of_equations(
        matrix.tocsr(), (lower, upper), first.size, unit, budget
    )
    return projection, position[np.sort(first)]
