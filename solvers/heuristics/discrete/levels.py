"""Vectors of toll levels, and their values."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import numpy as np

from secondbest.data.problem.tolls import TollScheme
from secondbest.solvers import effort
from secondbest.solvers.lower_level.interface import Value
from secondbest.solvers.run import Run
from secondbest.solvers.runtime.budget import Budget, OutOfTime
from secondbest.solvers.upper_level.interface import UpperLevel

Vector = tuple[float, ...]

# Of vectors whose values agree this closely, relatively, the cheapest is returned.
_EQUAL = 1e-9


def count(scheme: TollScheme) -> int:
    """Count the vectors of levels that the scheme allows."""
    if not scheme.selective:
        return math.prod(levels.size for levels in scheme.choices)
    ways = [1] + [0] * (scheme.max_tolled or 0)
    for levels in scheme.choices:
        ways = [a + (levels.size - 1) * b for a, b in zip(ways, [0, *ways], strict=False)]
    return sum(ways)


def vectors(scheme: TollScheme) -> Iterator[Vector]:
    """Yield every vector of levels that the scheme allows."""
    choices = [levels.tolist() for levels in scheme.choices]
    if not scheme.selective:
        yield from itertools.product(*choices)
        return
    for size in range((scheme.max_tolled or 0) + 1):
        for tolled in itertools.combinations(range(scheme.size), size):
            for levels in itertools.product(*(choices[p][1:] for p in tolled)):
                chosen = dict(zip(tolled, levels, strict=True))
                yield tuple(chosen.get(p, 0.0) for p in range(scheme.size))


class Values:
    """The objective at each vector tried so far, found in batches through the executor."""

    def __init__(self, run: Run) -> None:
        self.run, self.known = run, dict[Vector, float]()
        self._exact = True

    def bound(self, amount: float) -> Value:
        """Wrap a bound that rests on every value here. It is exact only if they all are."""
        return Value(amount, self._exact)

    @property
    def best(self) -> Vector:
        """The best vector so far, or the least prices if none was tried."""
        return self.best_of(self.known) if self.known else tuple(self.run.problem.scheme.least)

    def cheapest(self) -> Vector:
        """Of the vectors that are as good as the best, return the one with least revenue."""
        run, best = self.run, self.best
        equal = sorted(
            (v for v in self.known if not self.beats(best, v)), key=lambda v: (sum(v), v)
        )
        upper_level, money = run.upper_level.fork(run.budget), {best: np.inf}
        with suppress(OutOfTime):
            for vector in equal[: run.allowed(effort.EQUAL_LEVELS)] if len(equal) > 1 else ():
                tolls = run.problem.tolls_at(np.array(vector))
                money[vector] = upper_level.lower_level.expected_revenue(tolls)
        rounding = 1e-6 * run.baseline.untolled.total_time * run.problem.money_per_time
        return next(v for v, paid in money.items() if paid <= min(money.values()) + rounding)

    def best_of(self, tried: Collection[Vector]) -> Vector:
        """Return the best of these vectors, and of equally good ones the lowest."""
        least = min(tried, key=self.known.__getitem__)
        return min((v for v in tried if not self.beats(least, v)), key=lambda v: (sum(v), v))

    def beats(self, one: Vector, other: Vector) -> bool:
        """Say whether one vector is better than another by more than rounding."""
        return self.known[one] < self.known[other] - self.tolerance(self.known[other])

    def tolerance(self, value: float) -> float:
        """Return how far another value may differ from this one, and count as equal."""
        return _EQUAL * max(abs(value), 100 * self.run.upper_level.objective_scale)

    def add(self, wanted: Iterable[Vector]) -> None:
        """Evaluate those vectors that are new. Raises OutOfTime if any is left."""
        run, new = self.run, [v for v in dict.fromkeys(wanted) if v not in self.known]
        size = run.allowed(effort.VECTORS_PER_TASK)
        batches = [new[first : first + size] for first in range(0, len(new), size)]
        answers = run.tasks(_values, batches)
        for batch, values in zip(batches, answers, strict=True):
            for vector, (amount, exact, _) in zip(batch, values or (), strict=False):
                self.known[vector], self._exact = amount, self._exact and exact
        if not self.known.keys() >= set(new):
            raise OutOfTime


def _values(upper_level: UpperLevel, batch: list[Vector], budget: Budget) -> list[Value]:
    """Evaluate a batch of vectors as one task, for as long as the budget allows."""
    forked, values = upper_level.fork(budget), []
    with suppress(OutOfTime):
        for vector in batch:
            values.append(forked.evaluate(np.array(vector)))
    return values
