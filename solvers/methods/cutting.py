"""Method `cutting`: the cutting constraint algorithm for P-EX.

Sections 5 and 6 of Lawphongpanich and Hearn, "An MPEC approach to second-best toll pricing". One
thing is added: the equilibrium that verifies each iterate is a feasible point, so it is a cut too.
"""

from contextlib import suppress

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats
from secondbest.data.errors import SolverError
from secondbest.models import roles
from secondbest.models.blocks import Model
from secondbest.models.extreme_points import Point, add_cut, build_extreme_points, build_line_search
from secondbest.models.roles import Role
from secondbest.solvers import effort
from secondbest.solvers.backends import gateway, model_values
from secondbest.solvers.backends.solver import Solver
from secondbest.solvers.engine.assignment import Engine
from secondbest.solvers.heuristics.descending import Descender
from secondbest.solvers.model_loops.candidates import Candidates
from secondbest.solvers.model_loops.scholtes import (
    bound_variables,
    cap_prices,
    proven,
)
from secondbest.solvers.run import Limit, Method, Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.upper_level import penalty

_GAP = 1e-9
_SETTINGS = {"ipopt": {"tol": 1e-9, "max_iter": 300}}
# Where an edit leaves the master no interior, the adaptive barrier can lose its way.
_CAUTIOUS = {"ipopt": {**_SETTINGS["ipopt"], "mu_strategy": "monotone"}}


def solve(run: Run) -> Proposal:
    """Alternate the master problem with a shortest-path subproblem that gives the next cut."""
    problem, optimum, edited = run.problem, run.baseline.optimum, run.model
    model = edited or build_extreme_points(problem)
    solver = Solver.of(run.options, "ipopt")
    candidates = Candidates(run, model)
    engine, bound, converged = candidates.upper_level.lower_level.engine, None, False
    # An elastic cut has an entry for every pair, and dense rows make the master slow.
    size = len(model.arcs) + (4 * len(model.pairs) if problem.elastic else 0)
    max_iterations = run.options.max_iterations or effort.CUTTING.evaluations(size)
    # Early masters leave prices free, and an interior-point solver would send them off to infinity.
    (bound_variables if solver.name == "scip" else cap_prices)(run, model)

    # The system optimum is the first cut, and with any prices it solves a plain first master.
    point = Point(optimum.flow, optimum.trips)
    cuts = [point]
    by_origin = model_values.in_order(model, run.baseline.optimum_engine.origin_flows())
    first_solved = edited is None and problem.plain_objective
    add_cut(model, point)
    with suppress(OutOfTime):
        prices = model_values.allowed_prices(model, _first_prices(run))
        model_values.load_point(model, prices, point, by_origin)
        while True:
            master = model_values.minimised(model)
            vertex, gap = _subproblem(engine, problem.tolls_at(prices), point)
            value, state = candidates.offer(prices)
            percent = 100 * gap / (abs(master) or 1.0)
            run.record(value, master_objective=master, relative_gap_percent=percent)
            closed = gap <= _GAP * abs(master) + 1e-7 * run.baseline.saving
            converged = closed and candidates.satisfied and (first_solved or len(run.history) > 1)
            converged |= edited is None and run.meets_bound(value)
            if converged or len(run.history) >= max_iterations:
                break
            for cut in (vertex, Point(state.flow, state.trips)):
                cuts.append(cut)
                add_cut(model, cut)
            model.relaxation.set_value(max(1e-4 * gap, 0.1 * _GAP * abs(master)))

            # Start the master from the best point between the last iterate and the equilibrium.
            step, prices = _line_search(run, model, solver, point, cuts, prices)
            point = Point(*(a + step * (b - a) for a, b in zip(point, cuts[-1], strict=True)))
            by_origin = by_origin + step * (
                model_values.in_order(model, engine.origin_flows()) - by_origin
            )
            model_values.load_point(model, prices, point, by_origin)
            # Cuts only tighten the master, so a start that is no worse already solves it.
            if not first_solved or model_values.minimised(model) > master + _GAP * abs(master):
                run.budget.check()
                try:
                    outcome = _solve_master(run, model, solver, candidates)
                except SolverError as error:
                    if len(run.history) == 1 and not run.budget.spent:
                        raise SolverError(f"{error}{candidates.untolled_violation}") from None
                    run.notes.append(
                        f"The run ended because the solver failed on a master problem: {error}."
                    )
                    break
                bound = outcome.bound if outcome.status == "optimal" else bound
                prices, point = model_values.prices_in(model), model_values.point_in(model)
                by_origin = model_values.read(model.origin_flow)
    return candidates.proposal(solver, proven(run, bound), not converged)


METHOD = Method(
    "cutting",
    solve,
    limit=Limit.on_flows(limits.MODEL_FLOWS),
    runs=lambda model: roles.has(model, Role.CUTS),
)


def _solve_master(
    run: Run, model: Model, solver: Solver, candidates: Candidates
) -> gateway.Outcome:
    """Solve the master, and again from the best prices if it ends at a poor local optimum.

    Every equilibrium is feasible, so an answer that is worse than the best one cannot be global.
    """
    try:
        outcome = solver.solved(model, run.budget, _SETTINGS)
    except SolverError:
        if solver.name != "ipopt":
            raise
        outcome = solver.solved(model, run.budget, _CAUTIOUS)
    if not candidates.beat(model_values.minimised(model) - 1e-6 * run.baseline.saving):
        return outcome
    candidates.start_at(candidates.best_prices)
    return solver.solved(model, run.budget, _SETTINGS)


def _first_prices(run: Run) -> Floats:
    """Find the duals of the drivers' problem with tolled roads capped at their optimal flows."""
    if not penalty.applies_to(run.problem):
        return penalty.marginal_prices(run.upper_level)
    descender = Descender(run.upper_level, run.budget)
    return descender.descend(descender.lower, 1.0, 1e-12, run.allowed(effort.CUTTING_START)).point


def _subproblem(engine: Engine, tolls: Floats, point: Point) -> tuple[Point, float]:
    """Find the extreme point that drivers like best, and what they would gain by it."""
    problem, trips, willingness = engine.problem, point.trips, np.zeros(point.trips.size)
    cost = problem.costs(problem.network.times(point.flow), tolls)
    if (curve := problem.demand.curve) is not None:
        willingness = curve.willingness(point.trips)
        trips = np.where(willingness > engine.least_costs(cost), problem.demand.trips, 0)
    vertex = Point(engine.all_or_nothing(cost, trips), trips)
    return vertex, abs(
        float(cost @ (vertex.flow - point.flow) - willingness @ (trips - point.trips))
    )


def _line_search(
    run: Run, master: Model, solver: Solver, point: Point, cuts: list[Point], prices: Floats
) -> tuple[float, Floats]:
    """Find the best step towards the last cut, with its prices.

    That cut is the equilibrium at `prices`, so the whole step is always feasible.
    """
    search = build_line_search(run.problem, point, cuts[-1], cuts)
    search.relaxation.set_value(master.relaxation.value)
    model_values.write(search.price, prices)
    with suppress(SolverError):
        local = Solver("ipopt", {}, solver.tee) if solver.name == "scip" else solver
        if local.solved(search, run.budget, _SETTINGS).status != "limit":
            at_step = model_values.allowed_prices(master, model_values.prices_in(search))
            return float(np.clip(search.step.value, 0, 1)), at_step
    return 1.0, prices
