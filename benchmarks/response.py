"""Trips that respond and charges by the trip, against the equilibrium at fixed demand."""

import time
from dataclasses import replace
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from harness import afresh, header, peak_gigabytes, public, row, start

import secondbest as sb
from secondbest.data.instance import Instance
from secondbest.solvers.engine.assignment import Engine
from secondbest.solvers.lower_level.baseline import load_kernels

ELASTICITY = sb.Response(elasticity=-0.3)
MODE = {"mode_sensitivity": 0.03, "car_share": 0.7}


def timed(problem: sb.Problem, gap: float) -> float:
    """Seconds to the equilibrium at prices of 1: from its base if it has one, or else from cold."""
    load_kernels(instance := Instance.of(problem))
    engine = Engine(instance, threads=1)
    if instance.responds:
        engine.solve(gap=gap)
    started = time.perf_counter()
    state = engine.solve(instance.tolls_at(np.ones(instance.scheme.size)), gap=gap)
    if state.gap > gap:
        raise RuntimeError(f"the gap stopped at {state.gap:.1e}")
    return time.perf_counter() - started


def cordon(problem: sb.Problem, share: float) -> tuple[int, ...]:
    """The links into a circle around the busiest zone that holds this share of the nodes."""
    network, demand = problem.network, problem.demand
    centre = np.bincount(demand.destination, demand.trips).argmax()
    distance = np.linalg.norm(network.coordinates - network.coordinates[centre], axis=1)
    inside = distance <= np.nanquantile(distance, share)
    return tuple(np.flatnonzero(~inside[network.tail] & inside[network.head]).tolist())


def sketch(**tables: Any) -> dict[str, Any]:
    network = {"file": str(public("Chicago-Sketch")), "close_zones": False}
    return {"network": network, "drivers": {"value_of_time": 0.3}, **tables}


def on_a_city() -> None:
    tolls = pd.read_csv(public("classes") / "Chicago-Sketch.csv").toll.to_numpy()
    price = sb.Price("all", tuple(np.flatnonzero(tolls).tolist()), tuple(tolls[tolls > 0]))
    fixed = replace(sb.load(sketch()), scheme=sb.TollScheme((price,)))
    problems = {
        "Fixed demand": fixed,
        "Elasticity −0.3": replace(fixed, response=ELASTICITY),
        "A choice of mode": replace(fixed, response=sb.Response(**MODE)),
        "Linear curves, by `--elastic-seed`": sb.load(fixed, elastic_seed=0),
        "A cap of 0.50 a trip": replace(
            fixed, scheme=sb.TollScheme((replace(price, max_per_trip=0.5),))
        ),
    }
    turns = [[timed(problem, 1e-10) for problem in problems.values()] for _ in range(5)]
    seconds = list(map(median, zip(*turns, strict=True)))
    header("Chicago-Sketch to 1e-10", "s", "Ratio")
    for name, taken in zip(problems, seconds, strict=True):
        row(name, taken, taken / seconds[0])


def a_search() -> None:
    classes = [
        {"name": f"${60 * x:.0f}", "share": 1 / 3, "value_of_time": x}
        for x in (1 / 6, 0.3, 13 / 30)
    ]
    periods = [{"name": "peak", "weight": 2}, {"name": "off-peak", "scale": 0.6, "weight": 5}]
    fixed = sb.load(sketch(classes=classes, periods=periods))
    prices = (sb.Price(p.name, cordon(fixed, 0.06), periods=(p.name,)) for p in fixed.periods)
    fixed = replace(fixed, scheme=sb.TollScheme(tuple(prices)))
    one = median(timed(fixed, 1e-10) for _ in range(3))
    result = sb.solve(replace(fixed, response=sb.Response(**MODE, period_sensitivity=0.05)), jobs=1)
    header("Best cordon prices", "Gain in welfare", "s", "One equilibrium, s", "Ratio")
    amounts = " and ".join(f"${amount:.2f}" for amount in result.prices.values())
    row(amounts, result.welfare_gain, result.seconds, one, result.seconds / one)


def on_a_region(response: sb.Response | None) -> tuple[float, float | None]:
    problem = sb.load(public("Chicago-Regional"), tollable=1, value_of_time=0.2)
    scheme = sb.TollScheme((sb.Price("cordon", cordon(problem, 0.1)),))
    return timed(replace(problem, scheme=scheme, response=response), 1e-6), peak_gigabytes()


def main() -> None:
    start(__doc__)
    on_a_city()
    a_search()
    fixed, responding = (afresh(on_a_region, response) for response in (None, ELASTICITY))
    header("Chicago Regional to 1e-6", "s", "Ratio", "Peak memory, GB")
    for name, (seconds, memory) in (("Fixed demand", fixed), ("Elasticity −0.3", responding)):
        row(name, seconds, seconds / fixed[0], memory)


if __name__ == "__main__":
    main()
