"""The conditions under which one equilibrium's routes stay the cheapest, found as they are needed.

Each is a row of +1 on the links of one route and −1 on those of its pair's main route. A change in
link costs keeps the equilibrium if it leaves every tie, and gives no detour a lead.
"""

import numpy as np
from scipy import sparse

from secondbest.data.arrays import Floats
from secondbest.solvers.engine import pathset
from secondbest.solvers.engine.assignment import Engine, Equilibrium

# A path with under this share of its pair's trips, or of a mean pair's, is rounding.
_NEGLIGIBLE = 1e-7


class Detours:
    """`engine` rests at `state`, whose routes are the cheapest at the link costs `cost`."""

    def __init__(self, engine: Engine, state: Equilibrium, cost: Floats) -> None:
        self._engine, self._cost, self.flow = engine.fork(), cost, state.flow
        paths, curve = self._engine.paths, engine.problem.demand.curve
        typical = (
            np.minimum(state.trips, state.trips.mean()) if curve is None else state.trips.mean()
        )
        paths.flow[
            paths.flow <= _NEGLIGIBLE * np.broadcast_to(typical, state.trips.shape)[paths.pair]
        ] = 0
        routes, used = pathset.incidence(paths, cost.size), np.flatnonzero(paths.flow)
        by_flow = used[np.argsort(-paths.flow[used], kind="stable")]
        served, first = np.unique(paths.pair[by_flow], return_index=True)
        shape = (state.trips.size, paths.flow.size)
        self._main = (
            sparse.csr_array((np.ones(served.size), (served, by_flow[first])), shape) @ routes
        )
        # A pair without trips has no main route, and must stay too dear if its demand is elastic.
        self._floor = (
            curve.willingness(state.trips) if curve else np.full(state.trips.size, -np.inf)
        )
        self._floor[served] = 0
        self.ties = routes[used] - self._main[paths.pair[used]]
        if curve:
            # The trips stay the same only if their cost does.
            self.ties = sparse.vstack([self.ties, self._main[served]], format="csr")

    def ahead(self, change: Floats, tolerance: float) -> tuple[sparse.csr_array, Floats]:
        """The routes that `change` puts in the lead, each as the condition row · change ≥ bound."""
        _, _, lengths, links = self._engine.price((self._cost + change).clip(0))
        pairs = np.flatnonzero(lengths)
        entries = (
            np.ones(links.size),
            links.astype(np.int64),
            np.append(0, lengths[pairs].cumsum()),
        )
        rows = sparse.csr_array(entries, shape=(pairs.size, change.size)) - self._main[pairs]
        # No change at all is allowed, whatever the rounding in the equilibrium.
        bounds = np.minimum(self._floor[pairs] - rows @ self._cost, 0)
        broken = np.flatnonzero(rows @ change < bounds - tolerance)
        return rows[broken], bounds[broken]
