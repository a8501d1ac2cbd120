"""What a search minimises: the objective once drivers have answered the tolls.

This is the case of one equilibrium. Subclasses cover many equilibria, a band, and scenarios.
"""

import copy
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.options import Options
from secondbest.data.problem import Problem
from secondbest.data.uncertainty import Scenario
from secondbest.solvers.baseline import USABLE_GAP, Baseline
from secondbest.solvers.budget import UNLIMITED, Budget, OutOfTime
from secondbest.solvers.engine.assignment import DEFAULT_GAP, Equilibrium
from secondbest.solvers.executor import Executor

# Searches without derivatives compare values that differ in the twelfth digit.
FINE_GAP = 1e-13


class Slope(NamedTuple):
    """A value, and by price its derivative and a rough second derivative."""

    value: float
    gradient: Floats
    curvature: Floats


@dataclass
class Assessment:
    """The verified state at some tolls. `fields` are further fields of the result.

    `proven` is false where the objective is an estimate, `finished` where time ran out.
    """

    objective: float
    state: Equilibrium
    total_time: float
    revenue: float
    proven: bool = True
    finished: bool = True
    fields: dict[str, Any] = field(default_factory=dict)
    flows: dict[str, Floats] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @classmethod
    def at(cls, problem: Problem, state: Equilibrium) -> "Assessment":
        objective = problem.objective(state.tolls, state.flow, state.trips)
        return cls(objective, state, state.total_time, float(state.tolls @ state.flow))

    def set_range(
        self, risk: str, best: float, worst: float, best_flow: Floats, worst_flow: Floats
    ) -> None:
        self.fields |= {"unique": False, "risk": risk, "best": best, "worst": worst}
        self.flows |= {"best": best_flow, "worst": worst_flow}


class Criterion:
    """Holds an engine of its own, so that each evaluation starts from the last."""

    # Whether `slope` is the derivative of `value`, and costs about as much.
    smooth = True
    # What one unit of travel time counts for in the value.
    per_unit_time = 1.0
    # The share of a price's range below which `value` tells nothing more.
    resolution = 1e-8
    # Tells saved progress on one set of scenarios from that on another.
    name = ""

    def __init__(self, problem: Problem, baseline: Baseline, options: Options) -> None:
        self.problem, self.baseline, self.options = problem, baseline, options
        self.engine, self.budget = baseline.engine.fork(), UNLIMITED

    def fork(self, budget: Budget) -> Self:
        """A copy that starts where this one rests, and raises OutOfTime at the end of `budget`."""
        other = copy.copy(self)
        other.engine, other.budget = self.engine.fork(), budget
        return other

    @property
    def work(self) -> int:
        """The effort of one evaluation. Searches budget by it, since time would not repeat."""
        return self.baseline.engine.work * self.equilibria

    @property
    def equilibria(self) -> int:
        """How many demands one evaluation covers."""
        return 1

    @property
    def bound(self) -> float | None:
        return self.baseline.bound

    @property
    def stake(self) -> float:
        """About how much tolls can change the value."""
        return self.baseline.saving * self.per_unit_time

    @property
    def exact(self) -> bool:
        """Whether `value` is free of sampling and estimation, so that a bound on it is a proof."""
        return not self.sampled

    @property
    def sampled(self) -> bool:
        """Whether `estimate` depends on its sample size."""
        return False

    def estimate(self, prices: Floats, size: int) -> tuple[float, float]:
        """The value from a sample of this size, and its standard error."""
        return self.value(prices), 0.0

    def value(self, prices: Floats) -> float:
        state = self.equilibrium(self.problem.tolls_at(prices), FINE_GAP)
        return self.problem.objective(state.tolls, state.flow, state.trips)

    def slope(self, prices: Floats, gap: float) -> Slope:
        return self._slope_at(self.equilibrium(self.problem.tolls_at(prices), gap))

    def assess(self, tolls: Floats, executor: Executor) -> Assessment:
        """Never raises OutOfTime: a state cut short is reported with its gap."""
        found = Assessment.at(self.problem, self.engine.solve(tolls, budget=self.budget))
        found.finished = found.state.gap <= DEFAULT_GAP
        found.fields["unique"] = True
        return found

    def assess_untolled(self, executor: Executor) -> Assessment:
        """The state without new tolls, under the same attitude to risk."""
        return Assessment.at(self.problem, self.baseline.untolled)

    def equilibrium(self, tolls: Floats, gap: float, trips: Floats | None = None) -> Equilibrium:
        self.budget.check()
        state = self.engine.solve(tolls, trips=trips, gap=gap, budget=self.budget, iterations=40)
        if state.gap > max(gap, USABLE_GAP) and self.budget.spent:
            raise OutOfTime
        return state

    def states(self, tolls: Floats) -> Iterator[Equilibrium]:
        """An equilibrium for each demand."""
        yield self.equilibrium(tolls, FINE_GAP)

    def for_milp(self) -> list[Scenario]:
        return [
            Scenario(state.trips, state.flow) for state in self.states(self.problem.fixed_tolls)
        ]

    def checked(self, tolls: Floats, flow: Floats, trips: Floats) -> Equilibrium:
        """Flows that a model gave, with their gap measured by shortest paths."""
        gap, cost = self.engine.gap_of(tolls, flow, trips)
        return Equilibrium(tolls, flow, self.problem.network.times(flow), trips, cost, gap, 0)

    @staticmethod
    def blur(state: Equilibrium) -> float:
        """About how far the costs of used paths may still differ at the state's gap."""
        return float(np.sqrt(state.gap) * (state.cost @ state.trips) / (state.trips.sum() or 1))

    def _slope_at(self, state: Equilibrium) -> Slope:
        problem, paid = self.problem, float(state.cost @ state.trips)
        gradient, most = self.engine.gradient(state, 1e-6, self.blur(state)), 100 * state.gap * paid
        value = problem.objective(state.tolls, state.flow, state.trips)
        value += float(np.clip(gradient.correction, -most, most))
        matrix, squares = problem.price_matrices
        return Slope(value, matrix @ gradient.by_toll, squares @ gradient.curvature)
