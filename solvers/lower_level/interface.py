"""The interface of a lower level, which is a model of how drivers answer given tolls.

A lower level solves the equilibrium at some tolls, measures the residual of flows from elsewhere,
and gives the objective's gradient by the adjoint method. Where drivers may settle in more than one
way, it also says which way counts. `choice.py` lists the kinds.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.schema.options import Options
from secondbest.solvers.engine.assignment import DEFAULT_GAP, FINE_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.lower_level import periods
from secondbest.solvers.lower_level.assessment import Assessment
from secondbest.solvers.lower_level.baseline import USABLE_GAP, Baseline
from secondbest.solvers.runtime.budget import UNLIMITED, Budget, OutOfTime
from secondbest.solvers.runtime.executor import Executor

# By demand, a factor and a constant. The value is Σ factor · objective + constant.
Measure = tuple[Floats, Floats]


class Value(NamedTuple):
    """An amount of the objective. Only one that is `exact` can be part of a proof.

    It is not exact if it was sampled or estimated, or rests on an equilibrium that missed its gap.
    `error` is the standard error of a sample of equilibria.
    """

    amount: float
    exact: bool
    error: float = 0.0


class ValueAndGradient(NamedTuple):
    """A value, with its gradient and a rough estimate of the diagonal of its Hessian."""

    value: float
    gradient: Floats
    curvature: Floats


@dataclass(frozen=True)
class Traits:
    """What a search may presume of the objective. The defaults hold for a unique equilibrium.

    Attributes:
        smooth: The adjoint gives the derivative of the value, and costs about as much.
        varies: At some prices, equilibria may differ in their value.
        varies_widely: They do so at most prices, although each one changes smoothly.
        searches_ties: Each step of a search looks at all equilibria, and not only its answer.
        by_differences: Gradients follow the attitude to risk, by finite differences.
        sampled: The value is the mean of a sample of equilibria.
        rational: Drivers take only cheapest routes, so tolls with the same flows are alike.
        exhaustive: The demands are all that there are, and no sample.
        resolution: The share of a price's range below which the value tells nothing more.
        work_factor: How many equilibria's work one evaluation takes, for each demand.
    """

    smooth: bool = True
    varies: bool = False
    varies_widely: bool = False
    searches_ties: bool = False
    by_differences: bool = False
    sampled: bool = False
    rational: bool = True
    exhaustive: bool = True
    resolution: float = 1e-8
    work_factor: int = 1


class LowerLevel(ABC):
    """The drivers' answer to tolls. It has its own engine, so each solve starts from the last.

    A new kind defines `evaluate` and `verify`, and sets its `traits`.

    Attributes:
        per_unit_time: What one unit of travel time counts for in the value.
        name: Tells the saved progress on one set of scenarios from that on another.
    """

    traits = Traits()
    name = ""

    def __init__(self, problem: Instance, baseline: Baseline, options: Options) -> None:
        self.problem, self.baseline, self.options = problem, baseline, options
        self.engine, self.budget = baseline.engine.fork(), UNLIMITED
        self.per_unit_time = problem.typical_weight

    def fork(self, budget: Budget) -> Self:
        """Return a copy that starts from this one's flows, and raises OutOfTime after `budget`."""
        other = copy.copy(self)
        other.engine, other.budget = self.engine.fork(), budget
        return other

    # What the answer is worth.

    @abstractmethod
    def evaluate(self, tolls: Floats, draws: int | None = None) -> Value:
        """Return the objective at these tolls. `draws` is the size of any sample of equilibria."""

    @abstractmethod
    def verify(self, tolls: Floats, executor: Executor) -> Assessment:
        """Find all that a result says of these tolls. If time runs out, report the gap reached."""

    def verify_untolled(self, executor: Executor) -> Assessment:
        """Verify the traffic without new tolls, under the same attitude to risk."""
        return self.verify(self.problem.fixed_tolls, executor)

    def verify_one(self, tolls: Floats, executor: Executor) -> Assessment:
        """Verify only the equilibrium that the engine finds. This never raises OutOfTime."""
        state = periods.solved_apart(self.engine.problem, tolls, executor, self.budget)
        if state is None:
            state = self.engine.solve(tolls, budget=self.budget)
            with suppress(OutOfTime):
                state = self.converged(tolls)
        assessment = Assessment.at(self.problem, state)
        assessment.finished = state.gap <= DEFAULT_GAP
        return assessment

    def expected_revenue(self, tolls: Floats) -> float:
        """Return what these tolls collect at the engine's equilibria, averaged over the demands."""
        paid = [self.problem.revenue(tolls, state.vehicles) for state in self.equilibria(tolls)]
        return float(self.probabilities @ paid)

    def warnings_at(self, tolls: Floats) -> list[str]:
        """List what in this model of the drivers may mislead at these tolls."""
        return []

    def summarise(self, states: list[Equilibrium]) -> Assessment:
        """Sum up the given equilibria, of which there is one for each demand."""
        return Assessment.at(self.problem, *states)

    @property
    def bound(self) -> Value | None:
        """A lower bound on the objective at any tolls, if one is known."""
        bound = self.baseline.bound
        return None if bound is None else Value(bound, True)

    # The demands. There are several only if demand is uncertain.

    @property
    def demands(self) -> Iterable[Floats]:
        """The trips of each demand."""
        return [self.problem.demand.trips]

    @property
    def probabilities(self) -> Floats:
        """The probability of each demand."""
        return np.ones(1)

    @property
    def demand_count(self) -> int:
        """How many demands one evaluation covers."""
        return self.probabilities.size

    @property
    def measure(self) -> Measure:
        """How the demands' objectives add up to their expectation."""
        return np.ones(1), np.zeros(1)

    def measure_at(self, objectives: Floats, measure: Measure | None = None) -> Measure:
        """Narrow a measure, by default that one, to the demands that count at these objectives."""
        return measure or self.measure

    # Equilibria, their residual and their adjoint.

    def equilibrium(self, tolls: Floats, gap: float, trips: Floats | None = None) -> Equilibrium:
        """Solve to `gap`, or as far as 40 iterations go. `trips` replace the problem's."""
        self.budget.check()
        state = self.engine.solve(tolls, trips=trips, gap=gap, budget=self.budget, iterations=40)
        if state.gap > max(gap, USABLE_GAP) and self.budget.spent:
            raise OutOfTime
        return state

    def converged(self, tolls: Floats, trips: Floats | None = None) -> Equilibrium:
        """Solve to a gap of 1e-13 within 40 iterations, or else go on to one of 1e-10."""
        state = self.equilibrium(tolls, FINE_GAP, trips)
        if self.baseline.is_small and self.engine.drop_faint_routes(state):
            state = self.equilibrium(tolls, FINE_GAP, trips)
        if state.gap > DEFAULT_GAP:
            state = self.engine.solve(tolls, trips=trips, budget=self.budget)
        return state

    def equilibria(self, tolls: Floats, gap: float = FINE_GAP) -> Iterator[Equilibrium]:
        """Yield the `equilibrium` of each demand. The engine holds the last one yielded."""
        yield self.equilibrium(tolls, gap)

    def converged_equilibria(self, tolls: Floats) -> Iterator[Equilibrium]:
        """Yield the `converged` equilibrium of each demand."""
        yield self.converged(tolls)

    def with_residual(self, tolls: Floats, vehicles: Floats, trips: Floats) -> Equilibrium:
        """Measure the gap of flows that come from elsewhere, such as a model."""
        return self.engine.with_gap(tolls, vehicles, trips)

    def gradient(self, tolls: Floats, gap: float) -> ValueAndGradient:
        """Differentiate the objective in each toll, along the equilibrium that the engine finds."""
        return self.gradient_at(self.equilibrium(tolls, gap))

    def gradient_at(self, state: Equilibrium) -> ValueAndGradient:
        """Do the same at the engine's last equilibrium. The value is corrected for its gap."""
        adjoint = self.engine.gradient(state, 1e-6, state.cost_error)
        most = 100 * state.gap * state.paid
        value = self.problem.objective.at(state)
        value += float(np.clip(adjoint.correction, -most, most))
        return ValueAndGradient(value, adjoint.by_toll, adjoint.curvature)
