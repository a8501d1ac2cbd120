"""Other programs for traffic assignment, on one thread. Times leave out the reading of files."""

import os
import re
import subprocess
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

import secondbest as sb


def tap_b(program: Path | None, folder: Path, total_time: float) -> float | None:
    """Seconds to the gap 1e-10 by tap-b's own clock. It must agree on the total time."""
    if program is None:
        return None
    settings = {
        "NETWORK FILE": next(folder.glob("*_net.tntp")).name,
        "TRIPS FILE": next(folder.glob("*_trips.tntp")).name,
        "FILE PATH": f"{folder}/",
        "CONVERGENCE GAP": 1e-10,
        "MAX ITERATIONS": 500,
        "NUMBER OF THREADS": 1,
    }
    with tempfile.TemporaryDirectory() as place:
        Path(place, "run.txt").write_text("".join(f"<{k}> {v}\n" for k, v in settings.items()))
        log = subprocess.check_output([program.resolve(), "run.txt"], cwd=place, text=True)
    total = float(re.findall(r"TSTT: ([\d.]+)", log)[-1])
    _require_agreement("tap-b", total, total_time, 1e-6)
    return float(re.findall(r", time ([\d.]+)", log)[-1])


def aequilibrae(problem: sb.Problem, total_time: float) -> float | None:
    """Seconds to the gap 1e-6 by biconjugate Frank-Wolfe, if AequilibraE is installed."""
    if find_spec("aequilibrae") is None:
        return None
    os.environ["AEQ_SHOW_PROGRESS"] = "FALSE"
    from aequilibrae.matrix import AequilibraeMatrix
    from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass

    network, demand, cost = problem.network, problem.demand, problem.network.cost
    nodes = np.array(network.nodes)
    zones = np.arange(1, max(nodes[demand.origin].max(), nodes[demand.destination].max()) + 1)
    # AequilibraE refuses a free-flow time of zero.
    free = cost.free.clip(1e-9)
    graph = Graph()
    graph.network = pd.DataFrame(
        {"link_id": network.links, "a_node": nodes[network.tail], "b_node": nodes[network.head]}
        | {"direction": 1, "free": free, "capacity": cost.capacity}
        | {"b": cost.delay / free, "power": cost.power}
    )
    graph.prepare_graph(zones)
    graph.set_graph("free")
    graph.set_blocked_centroid_flows(bool((network.zone_of >= 0).any()))

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=zones.size, matrix_names=["trips"], memory_only=True)
    matrix.index[:], matrix.matrices[:] = zones, 0
    matrix.matrices[nodes[demand.origin] - 1, nodes[demand.destination] - 1, 0] = demand.trips
    matrix.computational_view(["trips"])

    assignment = TrafficAssignment()
    assignment.set_classes([TrafficClass("cars", graph, matrix)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "b", "beta": "power"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free")
    assignment.set_algorithm("bfw")
    assignment.set_cores(1)
    assignment.max_iter, assignment.rgap_target = 5000, 1e-6
    started = time.perf_counter()
    assignment.execute()
    seconds = time.perf_counter() - started
    flow = assignment.results()["PCE_tot"].reindex(network.links).fillna(0).to_numpy()
    _require_agreement("AequilibraE", flow @ network.times(flow), total_time, 1e-3)
    return seconds


def _require_agreement(peer: str, theirs: float, ours: float, tolerance: float) -> None:
    if abs(theirs / ours - 1) > tolerance:
        raise RuntimeError(f"{peer} solved another problem: its total is {theirs}, not {ours}")
