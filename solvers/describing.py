"""From verified states to the fields of a result."""

import platform
from functools import cache
from importlib import metadata
from typing import Any

import numpy as np

from secondbest.data.network import Network
from secondbest.data.options import Options
from secondbest.data.problem import Problem
from secondbest.solvers.baseline import USABLE_GAP, Baseline
from secondbest.solvers.criterion import Assessment
from secondbest.solvers.engine.assignment import Equilibrium

_PACKAGES = ("secondbest", "numpy", "scipy", "numba", "pyomo", "casadi", "highspy", "pyscipopt")
_LISTED_PAIRS = 10


def state_fields(problem: Problem, found: Assessment) -> dict[str, Any]:
    network, state, roads = problem.network, found.state, problem.network.roads
    nodes = np.array(network.nodes, dtype=object)
    columns = {
        "id": network.links[:roads],
        "from": nodes[network.tail],
        "to": nodes[network.head],
        "flow": state.flow.tolist(),
        "time": [
            None if shut else t for t, shut in zip(state.time.tolist(), network.closed, strict=True)
        ],
        "toll": state.tolls.tolist(),
    }
    return {
        "name": problem.name,
        "objective": found.objective,
        "total_time": found.total_time,
        "revenue": found.revenue,
        "net_benefit": _net_benefit(problem, found.state),
        "relative_gap": state.relative_gap,
        "links": [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=False)
        ],
        "flows": {case: flow[:roads].tolist() for case, flow in found.flows.items()},
        "nodes": _placed_nodes(network),
        "geographic": network.geographic,
        "fingerprint": problem.fingerprint,
        "versions": _versions(),
    }


def comparison_fields(
    problem: Problem, found: Assessment, untolled: Assessment, baseline: Baseline
) -> dict[str, Any]:
    """The state set against no new tolls and against the system optimum."""
    fields = {
        "untolled_objective": untolled.objective,
        "untolled_total_time": untolled.total_time,
        "untolled_net_benefit": _net_benefit(problem, untolled.state),
        "impact": _impact(problem, found.state, untolled.state),
    }
    optimum = baseline.optimum
    if optimum.gap <= USABLE_GAP:
        now, before, least = (
            total - problem.benefit(state.trips)
            for total, state in (
                (found.total_time, found.state),
                (untolled.total_time, untolled.state),
                (optimum.total_time, optimum),
            )
        )
        # With uneven weights, the system optimum is not what the tolls are after.
        savable = before - least > 1e-8 * untolled.total_time and not np.ptp(problem.weights)
        fields |= {
            "optimum_total_time": optimum.total_time,
            "optimum_net_benefit": _net_benefit(problem, optimum),
            "efficiency": (before - now) / (before - least) if savable else None,
        }
    return fields


def option_fields(options: Options) -> dict[str, Any]:
    """Where the work ran and where it was written have no bearing on the answer."""
    given = options.model_dump(exclude_defaults=True, exclude={"jobs", "scheduler", "out"})
    return {"seed": options.seed, "options": given}


def named_prices(problem: Problem, prices: Any) -> dict[str, float]:
    return {p.name: float(amount) for p, amount in zip(problem.scheme.prices, prices, strict=True)}


def _net_benefit(problem: Problem, state: Equilibrium) -> float | None:
    return problem.benefit(state.trips) - state.total_time if problem.elastic else None


def _impact(problem: Problem, state: Equilibrium, untolled: Equilibrium) -> dict[str, Any]:
    demand, trips = problem.demand, (state.trips + untolled.trips) / 2
    change = state.cost - untolled.cost
    change[abs(change) <= 1e-6 * untolled.cost] = 0
    order = np.argsort(trips * change, kind="stable")

    def listed(pairs: Any, sign: int) -> list[dict[str, Any]]:
        return [
            {
                "from": problem.network.place(demand.origin[k]),
                "to": problem.network.place(demand.destination[k]),
                "trips": state.trips[k],
                "cost": state.cost[k],
                "untolled_cost": untolled.cost[k],
            }
            for k in pairs[:_LISTED_PAIRS]
            if sign * change[k] * trips[k] > 0
        ]

    return {
        "trips_gaining": state.trips[change < 0].sum(),
        "trips_losing": state.trips[change > 0].sum(),
        "gainers": listed(order, -1),
        "losers": listed(order[::-1], 1),
    }


def _placed_nodes(network: Network) -> list[dict[str, Any]] | None:
    if network.coordinates is None:
        return None
    places = zip(network.nodes, network.coordinates.tolist(), strict=True)
    return [{"id": node, "x": x, "y": y} for node, (x, y) in places if np.isfinite(x + y)]


@cache
def _versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
