"""The values of a policy model's least costs and scenario variables, and their chain rule."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats, Ints
from secondbest.models.model import Model
from secondbest.models.supplied import supplied_variables

# One equilibrium for each scenario. A single one stands for them all.
States = Sequence[Any]


class SuppliedValues:
    """Some entries of the variables in `models/supplied.py`, as one vector in the order given."""

    def __init__(self, model: Model, entries: Sequence[Any]) -> None:
        self._problem = problem = model.problem
        self.size, names = len(entries), [entry.parent_component().local_name for entry in entries]
        self.least_costs, self._flows, self._times, self._revenues = (
            np.flatnonzero([name == wanted for name in names])
            for wanted in ("least_cost", "scenario_flow", "scenario_total_time", "scenario_revenue")
        )
        self.by_scenario = np.setdiff1d(np.arange(self.size), self.least_costs)
        pairs, flows = (
            [entries[n].index() for n in at.tolist()] for at in (self.least_costs, self._flows)
        )
        self._pair = np.array([model.pair_at[pair] for pair in pairs], dtype=np.int64)
        self._link = np.array([model.link_at[link] for _, link in flows], dtype=np.int64)
        self._scenario = np.zeros(self.size, int)
        for n in self.by_scenario.tolist():
            index = entries[n].index()
            self._scenario[n] = index[0] if isinstance(index, tuple) else index
        self._time = problem.plain_time

    def rows(self, states: States) -> Floats:
        """Return the vector in each scenario. Only the least costs differ between the rows."""
        shared = np.zeros(self.size)
        for number, state in enumerate(states if self.by_scenario.size else ()):
            flows, times, revenues = self._of(number, len(states))
            shared[self._flows[flows]] = state.flow[self._link[flows]]
            shared[times] = state.total_time
            shared[revenues] = self._problem.revenue(state.tolls, state.vehicles)
        rows = np.tile(shared, (len(states), 1))
        if self._pair.size:
            rows[:, self.least_costs] = [state.cost[self._pair] for state in states]
        return rows

    def by_vehicle(self, slopes: Floats, states: States, number: int) -> Floats | float:
        """Turn derivatives in the vector, along the last axis, into one scenario's vehicles'."""
        if not self.by_scenario.size:
            return 0.0
        state, classes = states[number], self._problem.user_classes
        flows, times, revenues = self._of(number, len(states))
        by_flow = np.zeros((*slopes.shape[:-1], state.flow.size))
        np.add.at(by_flow.T, self._link[flows], slopes[..., self._flows[flows]].T)
        total = np.concatenate([pce * by_flow for pce in classes.pce], axis=-1)
        of_time, of_revenue = (slopes[..., at].sum(axis=-1)[..., None] for at in (times, revenues))
        total += of_time * self._time.gradient(state.tolls, state.vehicles)
        return total + of_revenue * state.tolls * self._problem.paying(np.ones(1))

    def by_toll(self, slopes: Floats, states: States, number: int) -> Floats | float:
        """Turn them into the derivatives in the tolls, at that scenario's flows."""
        if not self.by_scenario.size:
            return 0.0
        state, (_, times, revenues) = states[number], self._of(number, len(states))
        of_time = slopes[times].sum() * self._time.toll_gradient(state.tolls, state.vehicles)
        return of_time + slopes[revenues].sum() * self._problem.paying(state.vehicles)

    def by_least_cost(self, slopes: Floats) -> Floats | None:
        """Turn them into the derivatives in each OD pair's least cost, or None if all are zero."""
        if not slopes[self.least_costs].any():
            return None
        by_pair = np.zeros(self._problem.demand.size)
        by_pair[self._pair] = slopes[self.least_costs]
        return by_pair

    def _of(self, number: int, count: int) -> tuple[Ints, Ints, Ints]:
        """Pick one scenario's entries: among the flows, and in the vector its time and revenue."""
        in_scenario = self._scenario % count == number
        totals = (entries[in_scenario[entries]] for entries in (self._times, self._revenues))
        return np.flatnonzero(in_scenario[self._flows]), next(totals), next(totals)


def write_supplied(model: Model, states: States, probabilities: Floats) -> None:
    """Set all entries that a model has from these equilibria. Least costs are means."""
    entries = [entry for part in supplied_variables(model) for entry in part.values()]
    if entries:
        values = probabilities @ SuppliedValues(model, entries).rows(states)
        for entry, value in zip(entries, values.tolist(), strict=True):
            if not entry.fixed:
                entry.set_value(value, skip_validation=True)
