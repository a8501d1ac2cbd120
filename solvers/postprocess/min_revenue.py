"""Finds the prices that collect the least revenue among those that are equally good.

Many prices bring about the same flows, and a linear program picks the least of them; see
`toll_set.py`. This is the idea of MINSYS in Hearn and Ramana, "Solving congestion toll pricing
models" (1998), applied to second-best flows.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from secondbest.data.arrays import Floats
from secondbest.solvers import effort
from secondbest.solvers.heuristics.descending import FAIR
from secondbest.solvers.postprocess import toll_set
from secondbest.solvers.run import Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.upper_level.interface import UpperLevel

ValueFunction = Callable[[Floats], float]

# Values this close, relatively, are equally good. It is well within what `optimal` allows.
_EQUAL = 2e-8
# A toll under this share of a typical trip's time is negligible.
_NEGLIGIBLE = 1e-3
# Where the least prices leave routes tied, these shares of the way back break the tie.
_BACK = (0.0, 1e-6, 1e-3)
_MOST_INTEGER_PRICES = 50


def min_revenue_tolls(
    run: Run,
    prices: Floats,
    value_of: ValueFunction | None = None,
    bounds: tuple[Floats, Floats] | None = None,
    part_way: bool = True,
) -> Floats:
    """Return prices that are as good as these, and collect the least revenue.

    `value_of` is by default the upper level's value, and `bounds` are by default the scheme's. With
    `part_way`, prices go as far towards the least as a constraint allows. That needs a strict
    constraint, since a penalty would let them go too far.
    """
    search = _MinRevenueSearch(run, prices, value_of, bounds)
    search.part_way = part_way
    try:
        search.lower()
        if not run.problem.scheme.choices and search.drop_negligible_tolls():
            search.lower()
        if run.upper_level.traits.varies and not run.problem.scheme.choices:
            search.round_off()
    except OutOfTime:
        run.notes.append(
            "Time ran out while the tolls were being lowered, so equally good tolls that collect "
            "less may exist."
        )
    return search.prices


def min_revenue_tolls_on_grid(run: Run, prices: Floats) -> Floats:
    """Of the steps or levels that are as good as these prices, return those that collect least."""
    search = _MinRevenueSearch(run, prices, None, None)
    if prices.size <= _MOST_INTEGER_PRICES:
        with suppress(OutOfTime):
            search.lower_on_grid()
            search.step_down()
    return search.prices


class _MinRevenueSearch:
    """Lowers `prices`, but only ever to prices that were evaluated and found as good."""

    part_way = True

    def __init__(
        self,
        run: Run,
        prices: Floats,
        value_of: ValueFunction | None,
        bounds: tuple[Floats, Floats] | None,
    ) -> None:
        self._run, self._scheme = run, run.problem.scheme
        self.prices = self._first = prices
        self._upper_level: UpperLevel = run.upper_level.fork(run.budget)
        # The least prices leave routes tied, and there one equilibrium vouches only for the best.
        prone = run.options.risk in (None, "prone")
        default = self._upper_level.searched_value if prone else self._upper_level.value
        self._value_of, self._known = value_of or default, dict[bytes, float]()
        self._least, self._most = bounds or (self._scheme.least, self._scheme.most)
        self._typical = self._upper_level.typical_prices

    def lower(self) -> None:
        """Move to the least prices of the toll set, which holds all that give the same flows."""
        run, upper_level = self._run, self._upper_level
        if not self._can_lower():
            return
        # A search ends only near the system optimum, and keeping its exact flows would take
        # negligible tolls. So try the optimum's own toll set, unless classes could split in another
        # way, or trips pay in another.
        plain = not (run.problem.uncertainty or run.problem.classes or run.problem.trip_charges)
        if self._at_the_bound(FAIR * upper_level.objective_scale) and plain:
            tolls = toll_set.of_the_optimum(run.problem, run.baseline, run.budget)
            if self._move(self._cheapest(tolls)):
                return
        tolls = toll_set.of_prices(upper_level.lower_level, self.prices)
        cheapest = self._cheapest(tolls)
        if cheapest is None or self._move(cheapest) or self._scheme.choices:
            return
        # Keep these tolls: the objective or a constraint depends on revenue. Prices that nobody
        # pays can still fall.
        if self.part_way:
            self._move_part_way(cheapest)
        paid = tolls.paying > 0
        if not paid.all():
            least, most = (np.where(paid, self.prices, end) for end in (self._least, self.prices))
            self._move(self._least_within(tolls, least, most))

    def lower_on_grid(self) -> None:
        """Do the same among steps or levels, by an integer program."""
        if self._can_lower():
            tolls = toll_set.of_prices(self._upper_level.lower_level, self.prices)
            tolls.keep_to_grid(self._scheme)
            if (cheapest := self._cheapest(tolls)) is not None:
                trial = self._scheme.allowed(cheapest)
                less = tolls.paying @ ((trial - self.prices) / self._typical) < 0
                if less and self._acceptable_value() >= self._value(trial):
                    self.prices = trial

    def step_down(self) -> None:
        """Lower single prices a step at a time. Other flows may be as good, as if classes trade."""
        trials = self._run.allowed(effort.STEPS_DOWN._replace(least=self.prices.size))
        for price in np.flatnonzero(self.prices > self._least) if self._can_lower() else ():
            while self.prices[price] > self._least[price] and (trials := trials - 1) >= 0:
                trial = self.prices.copy()
                trial[price] = self._scheme.around(trial, strictly=True)[0][price]
                if self._value(trial) > self._acceptable_value() or self._paid(trial) > self._paid(
                    self.prices
                ):
                    break
                self.prices = trial

    def _paid(self, prices: Floats) -> float:
        """Return the expected revenue, rounded so that equal ones compare equal."""
        tolls = self._run.problem.tolls_at(prices)
        return float(f"{self._upper_level.lower_level.expected_revenue(tolls):.7g}")

    def _can_lower(self) -> bool:
        """Say whether there is anything to lower, and a toll set that is cheap enough to search."""
        upper_level = self._upper_level
        too_many = (
            upper_level.lower_level.demand_count > 1
            and upper_level.work > effort.MIN_REVENUE_SCENARIOS
        )
        return (
            bool((self.prices > self._least).any()) and upper_level.traits.rational and not too_many
        )

    def drop_negligible_tolls(self) -> bool:
        """Drop as many negligible tolls as cost next to nothing, and say if any was dropped."""
        above = (self.prices - self._least) / self._typical
        negligible = np.flatnonzero((above > 0) & (above < _NEGLIGIBLE))
        if not negligible.size:
            return False
        before, level = self.prices, self._acceptable_value()
        if not self._at_the_bound(0.0):
            level += FAIR * self._upper_level.objective_scale
        groups, trials = (
            [negligible[np.argsort(above[negligible])]],
            self._run.allowed(effort.NEGLIGIBLE_TOLLS),
        )
        while groups and (trials := trials - 1) >= 0:
            group, trial = groups.pop(), self.prices.copy()
            trial[group] = self._least[group]
            if self._value(trial) <= level:
                self.prices = trial
            elif group.size > 1:
                groups += np.array_split(group, 2)[::-1]
        return self.prices is not before

    def round_off(self) -> None:
        """Round the prices to seven digits, since a search stops just short of a tie."""
        trial = np.array([float(f"{price:.7g}") for price in self.prices])
        trial = trial.clip(self._least, self._most)
        if (trial != self.prices).any() and self._acceptable_value() >= self._value(trial):
            self.prices = trial

    def _cheapest(self, tolls: toll_set.TollSet) -> Floats | None:
        """Return the toll set's least prices, on the same links if others would be too many."""
        cheapest = self._least_within(tolls, self._least, self._most)
        if cheapest is None or np.count_nonzero(cheapest) <= (self._scheme.max_tolled or np.inf):
            return cheapest
        return self._least_within(tolls, self._least, np.where(self.prices > 0, self._most, 0))

    def _least_within(self, tolls: toll_set.TollSet, least: Floats, most: Floats) -> Floats | None:
        """Solve the LP within these bounds. Added capacity stays, since it sets the times."""
        widening = self._run.problem.capacity.among(self._scheme)
        least, most = (np.where(widening, self.prices, end) for end in (least, most))
        return tolls.cheapest(least, most, self._run.budget)

    def _move(self, target: Floats | None) -> bool:
        """Move to `target`, or as near as breaks a tie, and say whether that succeeded."""
        if target is None:
            return False
        for back in _BACK if self._upper_level.traits.varies else _BACK[:1]:
            trial = self._scheme.nearest(target + back * (self.prices - target))
            if self._scheme.objection(trial) and self._scheme.choices:
                return False
            if (abs(trial - self.prices) <= 1e-12 * self._typical).all():
                return True
            few = np.count_nonzero(trial) <= (self._scheme.max_tolled or np.inf)
            if few and self._acceptable_value() >= self._value(trial):
                self.prices = trial
                return True
        return False

    def _move_part_way(self, target: Floats) -> None:
        """Move as far towards `target` as stays as good, by bisection.

        Flows are the same all along the way, and revenue falls evenly.
        """
        start, level, good, bad = self.prices, self._acceptable_value(), 0.0, 1.0
        if np.count_nonzero(start + target) > (self._scheme.max_tolled or np.inf):
            return
        for step in range(25):
            share = (good + bad) / 2 if step else 1e-4
            if self._value(trial := start + share * (target - start)) <= level:
                good, self.prices = share, trial
            elif (bad := share) <= 1e-4:
                break

    def _value(self, prices: Floats) -> float:
        """Return the value of these prices, solving it only the first time."""
        if prices.tobytes() not in self._known:
            self._known[prices.tobytes()] = self._value_of(prices)
        return self._known[prices.tobytes()]

    def _acceptable_value(self) -> float:
        """Return the highest value that counts as equally good.

        It is reckoned from the first prices, so that small losses do not add up.
        """
        first = self._value(self._first)
        level = first + _EQUAL * max(abs(first), 5 * self._upper_level.objective_scale)
        return max(level, self._value(self.prices) + 1e-2 * (level - first))

    def _at_the_bound(self, margin: float) -> bool:
        """Say whether the prices reach the lower bound, within a margin."""
        bound = self._upper_level.bound
        if bound is None:
            return False
        return self._value(self.prices) <= bound.amount + margin + 4 * _EQUAL * abs(bound.amount)
