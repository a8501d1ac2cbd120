"""Chicago Regional: an equilibrium beside tap-b's, a gradient, two threads, and 20 tolls."""

import time
from typing import Any

import numpy as np
import peers
from harness import afresh, header, peak_gigabytes, public, row, start

import secondbest as sb
from secondbest.data.instance import Instance
from secondbest.solvers.engine.assignment import Engine
from secondbest.solvers.lower_level.baseline import load_kernels

NAME, GAP = "Chicago-Regional", 1e-6


def equilibrium(threads: int) -> dict[str, Any]:
    load_kernels(problem := Instance.of(sb.load(public(NAME))))
    started = time.perf_counter()
    engine = Engine(problem, threads=threads)
    state = engine.solve(gap=GAP)
    solved = time.perf_counter()
    engine.gradient(state, 1e-6, state.cost_error)
    seconds = {"solve": solved - started, "gradient": time.perf_counter() - solved}
    delay = state.flow * problem.network.externality(state.flow)
    busiest = [problem.network.links[a] for a in np.argsort(-delay)[:20]]
    return seconds | {
        "flow": state.flow,
        "total": state.total_time,
        "links": busiest,
        "GB": peak_gigabytes(),
    }


def tolls(links: list[int]) -> tuple[sb.Result, float, float | None]:
    started = time.perf_counter()
    result = sb.solve(public(NAME), tollable=links, max_toll=10)
    return result, time.perf_counter() - started, peak_gigabytes()


def main() -> None:
    program = start(__doc__, peers=True).tap_b
    one, two = (afresh(equilibrium, threads) for threads in (1, 2))
    if not np.array_equal(one["flow"], two["flow"]):
        raise RuntimeError("two threads gave other flows than one")
    peer = peers.tap_b(program, public(NAME), one["total"], GAP)
    header("Work", "s", "Against", "Ratio", "Peak memory, GB")
    against = peer and f"tap-b, {peer:.0f} s"
    row("Equilibrium to 1e-6", one["solve"], against, peer and one["solve"] / peer, one["GB"])
    row("The same on two threads", two["solve"], "one", two["solve"] / one["solve"], two["GB"])
    row("One gradient", one["gradient"], "the equilibrium", one["gradient"] / one["solve"], None)
    result, seconds, memory = afresh(tolls, one["links"])
    header("Untolled", "With 20 tolls", "Status", "Gap", "Minutes", "Peak memory, GB")
    totals = result.untolled_total_time, result.total_time
    row(*totals, result.status, result.relative_gap, seconds / 60, memory)


if __name__ == "__main__":
    main()
