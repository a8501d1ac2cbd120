"""Methods `enumerate` and `local-search`, for tolls that come in levels."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress

import numpy as np

from secondbest.data.tolls import TollScheme
from secondbest.solvers import sensitivity, smoothing
from secondbest.solvers.budget import Budget, OutOfTime
from secondbest.solvers.criterion import Criterion, Value
from secondbest.solvers.run import Found, Run

Vector = tuple[float, ...]

_WORK_PER_TASK = 1e7
_WORK = 6e8
# Of vectors whose values agree this closely, relatively, the cheapest is returned.
_EQUAL = 1e-9


def count(scheme: TollScheme) -> int:
    """How many vectors of levels the scheme allows."""
    if not scheme.selective:
        return math.prod(levels.size for levels in scheme.choices)
    ways = [1] + [0] * (scheme.max_tolled or 0)
    for levels in scheme.choices:
        ways = [a + (levels.size - 1) * b for a, b in zip(ways, [0, *ways], strict=False)]
    return sum(ways)


def vectors(scheme: TollScheme) -> Iterator[Vector]:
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
    """The criterion at each vector tried so far, found in batches through the executor."""

    def __init__(self, run: Run) -> None:
        self.run, self.known = run, dict[Vector, float]()
        self._exact = True

    def bound(self, amount: float) -> Value:
        """A bound that rests on every value here, and so is as exact as the least of them."""
        return Value(amount, self._exact)

    @property
    def best(self) -> Vector:
        return self.best_of(self.known) if self.known else tuple(self.run.problem.scheme.least)

    def best_of(self, tried: Collection[Vector]) -> Vector:
        least = min(tried, key=self.known.__getitem__)
        return min((v for v in tried if not self.beats(least, v)), key=lambda v: (sum(v), v))

    def beats(self, one: Vector, other: Vector) -> bool:
        margin = _EQUAL * max(abs(self.known[other]), 100 * self.run.criterion.stake)
        return self.known[one] < self.known[other] - margin

    def add(self, wanted: Iterable[Vector]) -> None:
        run, new = self.run, [v for v in dict.fromkeys(wanted) if v not in self.known]
        size = run.affordable(_WORK_PER_TASK, 1, 100)
        batches = [new[first : first + size] for first in range(0, len(new), size)]
        answers = run.tasks(_values, batches)
        for batch, values in zip(batches, answers, strict=True):
            for vector, (amount, exact, _) in zip(batch, values or (), strict=False):
                self.known[vector], self._exact = amount, self._exact and exact
        if not self.known.keys() >= set(new):
            raise OutOfTime


def solve_by_enumeration(run: Run, excluded: Collection[Vector] = ()) -> Found:
    scheme, values = run.problem.scheme, Values(run)
    remaining, bound = (vector for vector in vectors(scheme) if vector not in excluded), None
    with suppress(OutOfTime):
        while batch := list(itertools.islice(remaining, 2000)):
            values.add(batch)
            run.record(min(values.known.values()), evaluations=len(values.known))
        bound = values.bound(min(values.known.values()))
    return Found(np.array(values.best), bound=bound, iterations=len(values.known))


def solve_by_local_search(run: Run) -> Found:
    """From several starts, take the best change of one price, or of two, until none gains."""
    scheme, values, options = run.problem.scheme, Values(run), run.options
    allowed, starts, moves = run.affordable(_WORK, 100, 20_000), _rounded_starts(run), 0
    with suppress(OutOfTime):
        values.add(starts)
        starts.sort(key=values.known.__getitem__)
        for number in range(options.starts or 12):
            if number and not options.starts and len(values.known) >= allowed:
                break
            rng = run.rng(8, number)
            here = starts[number] if number < len(starts) else _shaken(scheme, values.best, rng)
            while moves != options.max_iterations:
                if (there := _better_neighbour(values, here, allowed // 8, rng)) == here:
                    break
                here, moves = there, moves + 1
                if len(values.known) >= allowed and not (options.starts or options.max_iterations):
                    break
            run.record(values.known[here], evaluations=len(values.known))
            if moves == options.max_iterations:
                return Found(np.array(values.best), "limit", iterations=moves)
    return Found(np.array(values.best), iterations=moves)


def _better_neighbour(values: Values, here: Vector, most: int, rng: np.random.Generator) -> Vector:
    scheme = values.run.problem.scheme
    changes = [
        (p, level)
        for p, levels in enumerate(scheme.choices)
        for level in levels.tolist()
        if level != here[p]
    ]
    for width in (1, 2):
        if math.comb(len(changes), width) <= most:
            moves: Iterable[Iterable[tuple[int, float]]] = itertools.combinations(changes, width)
        else:
            moves = ([changes[n] for n in rng.choice(len(changes), width)] for _ in range(most))
        nearby = [here, *(_trimmed(scheme, _changed(here, move), rng) for move in moves)]
        values.add(nearby)
        if values.beats(there := values.best_of(nearby), here):
            return there
    return here


def _changed(vector: Vector, move: Iterable[tuple[int, float]]) -> Vector:
    changes = dict(move)
    return tuple(changes.get(p, level) for p, level in enumerate(vector))


def _trimmed(scheme: TollScheme, vector: Vector, rng: np.random.Generator) -> Vector:
    """Within `max_tolled`, by dropping tolls at random."""
    tolled = np.flatnonzero(vector)
    extra = tolled.size - (scheme.max_tolled or scheme.size)
    return (
        _changed(vector, ((p, 0.0) for p in rng.choice(tolled, extra, False)))
        if extra > 0
        else vector
    )


def _shaken(scheme: TollScheme, vector: Vector, rng: np.random.Generator) -> Vector:
    prices = rng.choice(scheme.size, min(scheme.size, 3), replace=False)
    return _trimmed(
        scheme, _changed(vector, ((p, float(rng.choice(scheme.choices[p]))) for p in prices)), rng
    )


def _rounded_starts(run: Run) -> list[Vector]:
    """The least prices, and the levels nearest to good continuous ones."""
    scheme, starts = run.problem.scheme, []
    for prices in (
        scheme.least,
        *run.hints,
        sensitivity.rough_prices(run),
        smoothing.marginal_prices(run.criterion),
    ):
        nearest = np.array(
            [c[abs(c - price).argmin()] for c, price in zip(scheme.choices, prices, strict=True)]
        )
        nearest[np.argsort(-prices)[scheme.max_tolled or scheme.size :]] = 0
        starts.append(tuple(nearest.tolist()))
    return list(dict.fromkeys(starts))


def _values(criterion: Criterion, batch: list[Vector], budget: Budget) -> list[Value]:
    own, values = criterion.fork(budget), []
    with suppress(OutOfTime):
        for vector in batch:
            values.append(own.judge(np.array(vector)))
    return values
