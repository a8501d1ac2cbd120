"""Classes of drivers: against tap-b and published flows, and what they add to time and memory."""

import tempfile
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import pandas as pd
import peers
from harness import afresh, header, peak_megabytes, public, row, start

import secondbest as sb
from secondbest.data.instance import Instance

NETWORKS = ["SiouxFalls", "Anaheim", "Chicago-Sketch"]


def study(name: str, count: int, *, tolled: bool = True) -> dict[str, Any]:
    """Values of time from $6 to $30 an hour, and the tolls of Xie, Wang, Li and Nie."""
    tolls = pd.read_csv(public("classes") / f"{name}.csv", index_col="link").toll
    spread = {"distribution": "uniform", "low": 0.1, "high": 0.5, "classes": count}
    return {
        "network": {"file": str(public(name)), "close_zones": False},
        "drivers": {"value_of_time": spread if count > 1 else 0.3},
        "tolls": {"fixed": tolls[(tolls > 0) & tolled].rename(str).to_dict()},
    }


def write_for_tap_b(problem: sb.Problem, folder: Path) -> None:
    network, demand, cost = problem.network, problem.demand, problem.network.cost
    nodes = network.nodes
    zones = max(nodes[n] for n in (*demand.origin, *demand.destination))
    text = f"<NUMBER OF ZONES> {zones}\n<NUMBER OF NODES> {max(nodes)}\n<FIRST THRU NODE> 1\n"
    text += f"<NUMBER OF LINKS> {network.size}\n<END OF METADATA>\n"
    for a in range(network.size):
        b = cost.delay[a] / (cost.free[a] or 1)
        shape = cost.capacity[a], network.length[a], cost.free[a], b, cost.power[a]
        cells = (
            nodes[network.tail[a]],
            nodes[network.head[a]],
            *shape,
            0,
            problem.scheme.fixed.get(a, 0),
            1,
        )
        text += " ".join(map(str, cells)) + " ;\n"
    (folder / "city_net.tntp").write_text(text)
    for c, own in enumerate(problem.classes):
        text = f"<NUMBER OF ZONES> {zones}\n<TOLL FACTOR> {1 / own.value_of_time}\n"
        text += "<DISTANCE FACTOR> 0\n<END OF METADATA>\n"
        for group in (group for group in demand.groups if group.driver_class == c):
            text += f"Origin {nodes[group.origin]}\n"
            text += "".join(
                f"{nodes[demand.destination[k]]} : {demand.trips[k]};\n" for k in group.pairs
            )
        (folder / f"{c}_trips.tntp").write_text(text)


def assigned(case: tuple[str, int]) -> tuple[sb.Result, float | None]:
    problem = sb.load(study(*case), tollable=1)
    return sb.assign(problem, jobs=1), peak_megabytes()


def three_classes(program: Path | None) -> None:
    header("Three classes on", "Total time", "Revenue", "Engine, s", "tap-b, s", "Ratio")
    for name in NETWORKS:
        problem, ours, theirs = sb.load(study(name, 3)), [], []
        with tempfile.TemporaryDirectory() as folder:
            write_for_tap_b(problem, Path(folder))
            for _ in range(3):
                ours.append((result := sb.assign(problem, jobs=1)).seconds)
                # Its total counts the tolls too, in time.
                cost = sum(own.trips * own.mean_cost for own in result.classes)
                theirs.append(peers.tap_b(program, Path(folder), cost))
        peer = program and median(theirs)
        totals = (f"{total:,.2f}" for total in (result.total_time, result.revenue))
        row(name, *totals, median(ours), peer, peer and median(ours) / peer)


def trucks() -> None:
    lorries = {"name": "trucks", "share": 0.2, "pce": 2.5, "banned": [16, 19, 29, 48]}
    classes = [{"name": "cars", "share": 0.8}, lorries]
    problem = sb.load({"network": {"file": str(public("SiouxFalls"))}, "classes": classes})
    ours, theirs = sb.assign(problem, gap=1e-13), peers.pytraf_flows(problem)
    flow = Instance.of(problem).user_classes.flow(theirs)
    totals = (
        ours.total_time,
        Instance.of(problem).user_classes.count(theirs) @ problem.network.times(flow),
    )
    header("Sioux Falls with", "Total time", "pytraf's", "Largest difference in flow")
    row("Trucks", *(f"{total:,.1f}" for total in totals), abs(ours.to_frame().flow - flow).max())


def many_classes() -> None:
    header("Network", "Classes", "Furthest from the continuous flows", "s", "Peak memory, MB")
    for name, count in [(n, 50) for n in NETWORKS[:2]] + [(NETWORKS[2], n) for n in (1, 10, 50)]:
        result, memory = afresh(assigned, (name, count))
        published = pd.read_csv(public("classes") / f"{name}.csv").continuous_flow
        row(name, count, abs(result.to_frame().flow - published).max(), result.seconds, memory)


def tolls() -> None:
    header("Network", "Tolls", "Classes", "Total time", "s", "Times one class")
    small = sb.solve(study("SiouxFalls", 3, tolled=False), tollable="12,15,53,58", jobs=1)
    row("SiouxFalls", len(small.prices), 3, small.total_time, small.seconds, None)
    # The seconds for these 500 tolls stand in the table of city_tolls.py.
    name = "Chicago-Sketch"
    guo = {"tollable": f"@{public('tollable')}/{name}.txt", "max_toll": 6}
    one, three = (sb.solve(study(name, count, tolled=False), jobs=1, **guo) for count in (1, 3))
    row(name, len(one.prices), 1, one.total_time, None, None)
    row(name, len(three.prices), 3, three.total_time, None, three.seconds / one.seconds)


if __name__ == "__main__":
    three_classes(start(__doc__, peers=True).tap_b)
    if find_spec("pytraf"):
        trucks()
    many_classes()
    tolls()
