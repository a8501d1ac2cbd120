"""Brute force on tiny networks, by route flows. It shares no code with the package.

A `Case` is drawn at random with any mix of features, and is given to the package as a study.
"""

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

# A diamond with both cross streets, a direct road, and a twin of the first link.
ENDS = [(1, 2), (1, 3), (2, 4), (3, 4), (2, 3), (3, 2), (1, 4), (1, 2)]


@dataclass(frozen=True)
class Case:
    """A link's time is free + delay · (flow / capacity)^power. `scenarios` are (factor, weight)."""

    ends: list
    free: np.ndarray
    delay: np.ndarray
    capacity: np.ndarray
    power: np.ndarray
    trips: dict
    tollable: list
    max_toll: float
    weights: np.ndarray
    fixed: np.ndarray
    ids: np.ndarray
    value_of_time: float = 1.0
    count_tolls: bool = False
    risk: str = "prone"
    scenarios: tuple = ((1.0, 1.0),)
    band: float = 0.0
    levels: tuple = ()
    max_tolled: int = 0

    @classmethod
    def random(cls, seed, **changes):
        """Whole free-flow times make routes of constant time tie."""
        rng = np.random.default_rng(seed)

        def chance(share):
            return bool(rng.random() < share)

        ends = ENDS[:4] + [end for end in ENDS[4:] if chance(0.4)]
        size, money = len(ends), float(rng.choice([1, 0.25, 15]))
        free = rng.integers(1, 6, size).astype(float)
        rising = rng.random(size) < rng.choice([1, 1, 0.5, 0.2])
        # An empty quartic link that ties is beyond this brute force.
        power = rng.choice([1.0, 4.0])
        free += rising * (power > 1) * rng.uniform(0.1, 0.4, size)
        tollable = rng.choice(size, rng.choice([1, 1, 2]), replace=False).tolist()
        case = cls(
            ends,
            free,
            delay=free * rng.uniform(0.1, 1, size) * rising,
            capacity=rng.uniform(4, 12, size),
            power=np.full(size, power),
            trips={(1, 4): rng.uniform(8, 20)}
            | ({(2, 4): rng.uniform(2, 9)} if chance(0.5) else {}),
            tollable=tollable,
            max_toll=money * float(rng.choice([4, 12, 40])),
            weights=rng.choice([1.0, 1, 0.5, 4], size) if chance(0.6) else np.ones(size),
            fixed=money * rng.integers(0, 3, size) * (rng.random(size) < 0.3) * chance(0.5),
            ids=np.arange(1, size + 1),
            value_of_time=money,
            count_tolls=chance(0.15),
            risk=str(rng.choice(["prone", "averse"])),
            max_tolled=int(len(tollable) == 2 and chance(0.25)),
        )
        if chance(0.25):
            case = replace(case, scenarios=((0.6, 0.3), (1.2, 0.7)))
        if chance(0.25):
            case = replace(case, levels=tuple(money * np.array([0.0, 1, 2, 4])))
        return replace(case, **changes)

    def rescaled(self, flows, times):
        """The same case in other units. Money is unchanged."""
        return replace(
            self,
            free=self.free * times,
            delay=self.delay * times,
            capacity=self.capacity * flows,
            trips={pair: amount * flows for pair, amount in self.trips.items()},
            value_of_time=self.value_of_time / times,
            band=self.band * times,
        )

    def study(self, order=None):
        """`order` lists the links in another order; their ids stay."""
        links = []
        for a in range(len(self.ends)) if order is None else order:
            link = {"id": int(self.ids[a]), "from": self.ends[a][0], "to": self.ends[a][1]}
            shape = {"slope": self.delay[a] / self.capacity[a]}
            if self.power[a] != 1:
                shape = {"capacity": self.capacity[a], "power": self.power[a]}
                shape["b"] = self.delay[a] / self.free[a]
            links.append(link | {"free_flow_time": self.free[a]} | shape)

        def by_id(values):
            return {str(link): float(value) for link, value in zip(self.ids, values, strict=True)}

        study = {
            "network": {"links": links},
            "demand": {
                "trips": [{"from": o, "to": d, "trips": t} for (o, d), t in self.trips.items()]
            },
            "drivers": {"value_of_time": self.value_of_time, "band": self.band or None},
            "objective": {"weights": by_id(self.weights), "count_tolls": self.count_tolls},
            "tolls": {
                "tollable": self.ids[self.tollable].tolist(),
                "max_toll": self.max_toll,
                "fixed": by_id(self.fixed),
                "levels": list(self.levels) or None,
                "max_tolled": self.max_tolled or None,
            },
            "solve": {"risk": self.risk},
        }
        if len(self.scenarios) > 1:
            values, weights = zip(*self.scenarios, strict=True)
            study["uncertainty"] = {"values": values, "weights": weights, "common": True}
            study["objective"]["measure"] = "time"
        return study

    def grid(self, points):
        """Every allowed vector of levels, or so many even steps in each price."""
        steps = self.levels or np.linspace(0, self.max_toll, points)
        vectors = itertools.product(steps, repeat=len(self.tollable))
        return [v for v in vectors if np.count_nonzero(v) <= (self.max_tolled or len(v))]

    def value(self, prices):
        tolls = self.fixed.astype(float)
        tolls[self.tollable] += prices
        judge = self._within_band if self.band else self._over_equilibria
        charge, trips = tolls / self.value_of_time, np.array(list(self.trips.values()))
        return sum(weight * judge(charge, factor * trips) for factor, weight in self.scenarios)

    def possible_saving(self):
        """From no new tolls down to the best that any feasible flows achieve."""
        trips, least = np.array(list(self.trips.values())), 0.0
        counted = self.weights * self.count_tolls * self.fixed / self.value_of_time
        free, delay = self.weights * self.free + counted, self.weights * self.delay
        for factor, weight in self.scenarios:
            flow = self._balanced(free, delay * (1 + self.power), factor * trips) @ self._uses
            least += weight * flow @ (free + delay * (flow / self.capacity) ** self.power)
        return self.value(np.zeros(len(self.tollable))) - least

    @cached_property
    def _routes(self):
        def onward(node, end, seen):
            if node == end:
                yield ()
                return
            for a, (tail, head) in enumerate(self.ends):
                if tail == node and head not in seen:
                    yield from ((a, *rest) for rest in onward(head, end, {*seen, head}))

        return [(k, r) for k, (o, d) in enumerate(self.trips) for r in onward(o, d, {o})]

    @cached_property
    def _uses(self):
        return np.array([np.isin(np.arange(len(self.ends)), r) for _, r in self._routes], float)

    @cached_property
    def _serves(self):
        return np.equal.outer(np.arange(len(self.trips)), [k for k, _ in self._routes])

    def _times(self, flow):
        return self.free + self.delay * (flow / self.capacity) ** self.power

    def _excess(self, costs):
        least = np.where(self._serves, costs[..., None, :], np.inf).min(axis=-1)
        return costs - least @ self._serves

    def _balanced(self, free, delay, trips):
        """Equal costs: flow goes from the dearest used route to a cheapest, over and over."""
        amounts = (trips / self._serves.sum(axis=1)) @ self._serves

        def costs(at):
            return self._uses @ (
                free + delay * (at @ self._uses / self.capacity).clip(0) ** self.power
            )

        for _ in range(20_000):
            now = costs(amounts)
            excess = self._excess(now)
            dear = (excess * (amounts > 0)).argmax()
            if excess[dear] * (amounts[dear] > 0) <= 1e-12 * now.max():
                return amounts
            cheap = np.where(self._serves[self._routes[dear][0]], now, np.inf).argmin()
            move = np.zeros(amounts.size)
            move[[dear, cheap]] = -amounts[dear], amounts[dear]

            def saving(share, start=amounts, move=move):
                return costs(start + share * move) @ move

            share = 1 if saving(1) <= 0 else optimize.brentq(saving, 0, 1, xtol=1e-16, disp=False)
            amounts = amounts + share * move
        raise AssertionError("the brute force did not converge")

    def _over_equilibria(self, charge, trips):
        """All equilibria use only shortest routes, and agree on every link whose time rises."""
        flow = self._balanced(self.free + charge, self.delay, trips) @ self._uses
        time, rising = self._times(flow), self.delay > 0
        burden = self._uses @ (self.weights * (time + self.count_tolls * charge))
        if rising.all():
            return float(flow @ (self.weights * (time + self.count_tolls * charge)))
        costs, sense = self._uses @ (time + charge), 1 if self.risk == "prone" else -1
        found = optimize.linprog(
            sense * burden,
            A_eq=np.vstack([self._serves, self._uses.T[rising]]),
            b_eq=np.concatenate([trips, flow[rising]]),
            bounds=[(0, None if e <= 1e-9 * costs.min() else 0) for e in self._excess(costs)],
        )
        return sense * found.fun

    def _within_band(self, charge, trips):
        """The extreme over a lattice of route flows, which can only fall short of the true one."""
        steps = {2: 2000, 3: 200, 4: 50}.get(len(self._routes), 16)
        parts = (
            np.indices((steps + 1,) * (len(self._routes) - 1)).reshape(len(self._routes) - 1, -1).T
        )
        parts = parts[parts.sum(axis=1) <= steps]
        amounts = np.column_stack([parts, steps - parts.sum(axis=1)]) * trips.item() / steps
        flow = amounts @ self._uses
        time = self._times(flow)
        within = (self._excess((time + charge) @ self._uses.T) <= self.band) | (amounts == 0)
        values = ((time + self.count_tolls * charge) * flow)[within.all(axis=1)] @ self.weights
        return values.min(initial=np.inf) if self.risk == "prone" else values.max(initial=-np.inf)
