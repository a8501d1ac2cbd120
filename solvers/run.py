"""What every driver is given, and what it returns."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.data.options import Options
from secondbest.data.problem import Problem
from secondbest.solvers.baseline import Baseline
from secondbest.solvers.budget import Budget
from secondbest.solvers.criterion import Criterion, Value
from secondbest.solvers.engine.assignment import Equilibrium
from secondbest.solvers.executor import Executor, Task
from secondbest.solvers.result import Status

progress = logging.getLogger("secondbest")
# A verified value this close to a proven bound, relatively, counts as optimal.
PROOF_TOLERANCE = 1e-7


def closes(value: float, bound: float, tolerance: float = PROOF_TOLERANCE) -> bool:
    return value - bound <= tolerance * abs(bound)


@dataclass
class Found:
    """A driver's prices, not yet verified. `fields` are further fields of the result."""

    prices: Floats
    status: Status = "local"
    solver: str | None = None
    bound: Value | None = None
    iterations: int | None = None
    fields: dict[str, Any] = field(default_factory=dict)
    # For a user's own model: its objective, and the equilibrium at which it was taken.
    edited: tuple[float, Equilibrium] | None = None
    # Whether the least prices are known to be allowed, which a user's constraints may forbid.
    unconstrained: bool = True


@dataclass
class Run:
    """One solve. Drivers fork `criterion`, and add to `history` and `notes`."""

    problem: Problem
    options: Options
    budget: Budget
    executor: Executor
    baseline: Baseline
    criterion: Criterion
    # Prices that are worth trying first, such as the plan for mean demand.
    hints: list[Floats] = field(default_factory=list)
    history: list[dict[str, float | None]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def record(self, objective: float, **columns: float | None) -> None:
        """One row of history. `objective` is the verified value at that step's tolls."""
        self.history.append({"iteration": len(self.history) + 1, **columns, "objective": objective})
        progress.info("step %d: objective %.10g", len(self.history), objective)

    def tasks(self, task: Task, items: Sequence[Any]) -> list[Any]:
        """`task(criterion, item, budget)` for each item, wherever the executor runs it."""
        return self.executor.map(task, self.criterion, items, self.budget, self.criterion.name)

    def rng(self, *stream: int) -> np.random.Generator:
        return np.random.default_rng([self.options.seed, *stream])

    def box(self, holding: Iterable[Floats] = ()) -> tuple[Floats, Floats]:
        """Finite bounds on the prices, for the methods that need them, around some points."""
        scheme, upper = self.problem.scheme, self.baseline.price_caps(self.problem)
        for point in holding:
            upper = np.maximum(upper, np.minimum(1.5 * point, scheme.upper))
        if np.isinf(scheme.upper).any():
            self.notes.append(
                f"Prices without a maximum were searched up to {upper.max():.4g}, "
                "at least the social cost of the dearest trip; set --max-toll to change that."
            )
        return scheme.lower, upper

    def meets_bound(self, value: float) -> bool:
        bound = self.criterion.bound
        return bound is not None and closes(value, bound.amount, 0.02 * PROOF_TOLERANCE)

    def affordable(self, work: float, least: int, most: int) -> int:
        """How many evaluations fit into so much work; 10⁷ is about half a second."""
        return int(np.clip(work / self.criterion.work, least, most))
