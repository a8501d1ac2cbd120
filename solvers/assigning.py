"""Traffic assignment alone, as a result."""

import time

from secondbest.data.plausibility import warnings_at
from secondbest.data.problem import Problem
from secondbest.solvers import describing
from secondbest.solvers.baseline import load_kernels
from secondbest.solvers.budget import interruptible
from secondbest.solvers.criterion import Assessment
from secondbest.solvers.engine.assignment import Engine
from secondbest.solvers.result import Result


def assign(
    problem: Problem, system_optimum: bool, gap: float, time_limit: float | None, jobs: int | None
) -> Result:
    load_kernels()
    started = time.perf_counter()
    with interruptible(time_limit) as budget:
        engine = Engine(problem.at_mean_demand, altruism=float(system_optimum), threads=jobs)
        tolls = problem.fixed_tolls * (not system_optimum)
        state = engine.solve(tolls, gap=gap, budget=budget)
    seconds, notes = time.perf_counter() - started, list(problem.notes)
    if problem.band is not None or problem.uncertainty is not None:
        notes.append("This is the assignment of rational drivers at mean demand; see `evaluate`.")
    if state.gap > gap and not budget.spent:
        notes.append(f"The gap stopped falling at {state.gap:.1e}.")
    return Result(
        command="assign",
        status="optimal" if state.gap <= gap else "limit",
        method="system-optimum" if system_optimum else "user-equilibrium",
        seconds=seconds,
        iterations=state.iterations,
        optimum_total_time=state.total_time if system_optimum else None,
        untolled_total_time=None if system_optimum else state.total_time,
        options={"system_optimum": system_optimum, "gap": gap},
        notes=notes,
        warnings=warnings_at(problem, state.flow, state.trips, settled=not system_optimum),
        **describing.state_fields(problem, Assessment.at(problem, state)),
    )
