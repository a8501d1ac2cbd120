"""The functions of the traffic by which one of many equilibria is chosen."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.solvers.backends.program import Program
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level.interface import LowerLevel, Measure
from secondbest.solvers.lower_level.ties.polytope import TooLarge


class Functions(ABC):
    """An objective to minimise, followed by constraints, of one equilibrium for each demand.

    Attributes:
        lower, upper: The constraints' bounds.
        linear: Whether all the functions are linear over the equilibria at given tolls.
        variables: The values of any variables that a modeller has added, which are chosen too.
        variable_bounds: The least and the greatest value to try for each of those.
    """

    lower: Floats = np.zeros(0)
    upper: Floats = np.zeros(0)
    linear: bool = True
    variables: Floats = np.zeros(0)
    variable_bounds: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)

    @abstractmethod
    def values(self, states: Sequence[Equilibrium], variables: Floats) -> Floats:
        """Return the objective's value, and then each constraint's."""

    @abstractmethod
    def jacobians(self, states: Sequence[Equilibrium], variables: Floats) -> list[Floats]:
        """Return the derivatives in each demand's vehicles, and last those in the `variables`."""


class PlainObjective(Functions):
    """The problem's own objective for one demand, without constraints."""

    def __init__(self, problem: Instance) -> None:
        self._problem = problem

    def values(self, states: Sequence[Equilibrium], variables: Floats) -> Floats:
        (state,) = states
        return np.array([self._problem.objective.at(state)])

    def jacobians(self, states: Sequence[Equilibrium], variables: Floats) -> list[Floats]:
        (state,) = states
        return [
            self._problem.objective.per_vehicle(state.time, state.tolls)[None],
            np.zeros((1, 0)),
        ]


class PolicyFunctions(Functions):
    """The objective and constraints of a policy model at given prices.

    Over the demands, constraints are means, and the objectives add up by `measure`.
    """

    def __init__(
        self, program: Program, prices: Floats, lower_level: LowerLevel, measure: Measure
    ) -> None:
        self._program, self._prices = program, prices
        self._lower_level, self._measure = lower_level, measure
        self.lower, self.upper = program.lower, program.upper
        self.linear = program.linear_over_equilibria and lower_level.problem.cvar is None
        self.variables = program.custom_start
        self.variable_bounds = program.custom_start, program.custom_start

    def values(self, states: Sequence[Equilibrium], variables: Floats) -> Floats:
        by_demand, weights, offset = self._weighted(states, variables)
        values = (weights * by_demand).sum(axis=0)
        values[0] += offset
        return values

    def jacobians(self, states: Sequence[Equilibrium], variables: Floats) -> list[Floats]:
        program, weights = self._program, self._weighted(states, variables)[1]
        if weights.size * states[0].vehicles.size > limits.SET_NUMBERS:
            raise TooLarge
        points = program.points(self._prices, states, variables)
        whole = [
            weight[:, None] * program.jacobian(point).toarray()
            for point, weight in zip(points, weights, strict=True)
        ]
        total = np.sum(whole, axis=0)
        by_demand = (
            program.by_vehicle(jacobian)
            + program.inputs.by_vehicle(total[:, program.supplied], states, number)
            for number, jacobian in enumerate(whole)
        )
        return [*by_demand, total[:, program.custom]]

    def _weighted(
        self, states: Sequence[Equilibrium], variables: Floats
    ) -> tuple[Floats, Floats, float]:
        """Return each demand's values, what they count for, and the objective's constant."""
        points = self._program.points(self._prices, states, variables)
        values = np.array(list(map(self._program.values, points)))
        shares, offset = self._lower_level.measure_at(values[:, 0], self._measure)
        chances = [self._lower_level.probabilities] * self.lower.size
        return values, np.column_stack([shares, *chances]), float(offset.sum())


def reported_totals(problem: Instance, state: Equilibrium) -> dict[str, Floats]:
    """Return what one vehicle of each class on each link adds to total time and to revenue."""
    return {
        "total time": problem.user_classes.for_each_class(state.time * state.period_weight),
        "revenue": state.tolls * problem.paying(np.ones(1)),
    }


def random_mix(rows: Floats) -> Floats:
    """Combine linear functions at random. The result is constant only if each of them is."""
    return mixing_factors(abs(rows).max(axis=1, initial=0)) @ rows


def mixing_factors(sizes: Floats) -> Floats:
    """Draw factors under which functions of these sizes count about alike."""
    return np.random.default_rng(0).uniform(1, 2, sizes.size) / np.where(sizes > 0, sizes, np.inf)
