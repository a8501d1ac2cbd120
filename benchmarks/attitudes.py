"""The three attitudes to many equilibria, on a grid and on a changed Sioux Falls."""

import itertools
from dataclasses import replace

import numpy as np
from harness import header, public, row, start

import secondbest as sb


def grid() -> sb.Problem:
    """6 by 6 blocks of constant time, three congestible and tollable links, uneven weights."""
    rng, links = np.random.default_rng(0), []
    for x, y in itertools.product(range(6), repeat=2):
        for ahead in ((x + 1, y), (x, y + 1)):
            if max(ahead) < 6:
                ends = {"from": f"{x}{y}n", "to": "{}{}n".format(*ahead)}
                links.append(ends | {"free_flow_time": 2, "slope": 0})
    tollable = [1, 17, 38]
    for link in tollable:
        links[link - 1] |= {"free_flow_time": 1, "slope": 1}
    trips = [{"from": "00n", "to": end, "trips": 1} for end in ("55n", "35n", "53n")]
    weights = {str(link): 3 for link in rng.choice(len(links), 12, replace=False) + 1}
    tables = {"network": {"links": links}, "demand": {"trips": trips}}
    tables |= {"tolls": {"tollable": tollable, "max_toll": 2}, "objective": {"weights": weights}}
    return sb.load(tables)


def sioux_falls() -> sb.Problem:
    """Each link between the nodes below takes a constant 4, so that routes among them tie."""
    problem = sb.load(public("SiouxFalls"), tollable="excess=25", max_toll=10)
    network, cost = problem.network, problem.network.cost
    nodes, block = np.array(network.nodes), [10, 11, 14, 15, 22, 23]
    flat = np.isin(nodes[network.tail], block) & np.isin(nodes[network.head], block)
    cost = replace(cost, free=np.where(flat, 4, cost.free), delay=np.where(flat, 0, cost.delay))
    weights = np.where(flat & (nodes[network.head] == 14), 2, 1)
    return replace(problem, network=replace(network, cost=cost), weights=weights)


def main() -> None:
    start(__doc__)
    header("Network", "Attitude", "Method", "Best", "Expected", "Worst", "s")
    for name, problem in (("6 × 6 grid", grid()), ("Sioux Falls", sioux_falls())):
        for risk in ("prone", "neutral", "averse"):
            result = sb.solve(problem, risk=risk)
            values = result.best, result.expected, result.worst
            shown = (f"{value:.3f}" if value < 1000 else value for value in values)
            row(name, risk, f"`{result.method}`", *shown, result.seconds)


if __name__ == "__main__":
    main()
