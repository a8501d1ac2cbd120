"""First-best tolls: every road may be tolled, so the system optimum is within reach.

Many tolls bring it about, and they form a polyhedron, the *toll set*. The goals min-revenue,
min-max and fewest-booths pick one of them by the programs MINSYS, MINMAX and MINTB of Hearn and
Ramana, "Solving congestion toll pricing models" (1998).
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.data.capabilities import SOLVER_OPTIONS
from secondbest.data.errors import InputError, SolverError
from secondbest.data.instance import Instance
from secondbest.data.problem.policy import Policy
from secondbest.data.problem.tolls import Price, TollScheme
from secondbest.data.schema.options import Goal, Options, flag
from secondbest.models import toll_set
from secondbest.models.blocks import Model
from secondbest.solvers.backends import gateway, model_values
from secondbest.solvers.backends.solver import Solver
from secondbest.solvers.engine.assignment import FINE_GAP
from secondbest.solvers.engine.states import Equilibrium
from secondbest.solvers.postprocess.toll_set import of_the_optimum
from secondbest.solvers.results.result import Status
from secondbest.solvers.run import Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime

# Fewest booths is a hard integer program, which must not run for days unasked.
_BOOTH_SECONDS = 60
_QUICK_FLOWS = 10_000


def tolled_everywhere(problem: Instance) -> Instance:
    """Return the plain problem at mean demand, with a free price on each open road.

    Each period has its own prices, and so has each class that weighs money or links differently. No
    class is exempt.
    """
    stated, index = problem.stated.at_mean_demand, problem.period_index
    network, kinds = stated.network, _kinds_of_class(problem)
    roads = np.flatnonzero(~network.closed[: network.roads]).tolist()
    periods = [(name,) for name in index.names] if len(index.names) > 1 else [None]
    prices = []
    for classes, period, a in product(kinds if len(kinds) > 1 else [None], periods, roads):
        name = "/".join([*(classes or ())[:1], *(period or ()), str(network.links[a])])
        prices.append(Price(name, (a,), classes=classes, periods=period))
    paying = stated.classes and tuple(replace(each, toll_factor=1.0) for each in stated.classes)
    plain = replace(stated, weights=np.array(1.0), count_tolls=False, band=None, policy=Policy())
    return Instance.of(replace(plain, scheme=TollScheme(tuple(prices)), classes=paying))


def _kinds_of_class(problem: Instance) -> list[tuple[str, ...]]:
    """Group the names of the classes that have the same values of time and surcharges."""
    user_classes, kinds = problem.user_classes, defaultdict(list)
    rows = (user_classes.rows(each) for each in (user_classes.time_value, user_classes.surcharge))
    for name, time_value, surcharge in zip(user_classes.names, *rows, strict=True):
        kinds[time_value.tobytes() + surcharge.tobytes()].append(name)
    return [tuple(names) for names in kinds.values()]


def notes_on(problem: Instance) -> Iterator[str]:
    """Yield a note on each part of the problem that first-best tolls set aside."""
    rational = problem.band is None and not problem.uncertainty
    has_own_rules = problem.scheme.has_existing_tolls or problem.policy.stated
    if has_own_rules or not (rational and problem.plain_objective):
        yield (
            "First-best tolls replace all others, and minimise the plain travel time of rational "
            "drivers at mean demand, under no policy."
        )
    if (problem.user_classes.toll_factor != 1).any():
        yield "First-best tolls allow no discount or exemption, so every class pays in full."
    if not problem.user_classes.even:
        yield (
            "The classes differ in size, so these tolls minimise time counted in passenger-car "
            "equivalents."
        )


def by_shortest_paths(problem: Instance, goal: Goal, options: Options) -> bool:
    """Say whether to find the least revenue by generating rows, with no Pyomo model."""
    plain = options.solver in (None, "highs") and not options.solver_options
    return goal == "min-revenue" and plain and problem.origin_flow_count > _QUICK_FLOWS


def solve(run: Run, goal: Goal) -> Proposal:
    """Find the first-best tolls that meet a goal."""
    if by_shortest_paths(run.problem, goal, run.options):
        return _least_revenue(run)
    problem, engine = run.problem, run.baseline.optimum_engine.fork()
    optimum = engine.solve(gap=FINE_GAP, budget=run.budget)
    if goal == "marginal":
        if unused := run.options.given().keys() & SOLVER_OPTIONS:
            raise InputError(f"marginal-cost tolls need no solver; drop {flag(min(unused))}")
        return Proposal(_marginal_cost_prices(problem, optimum))
    solver = Solver.of(run.options, "highs")
    flows = engine.origin_flows()
    model = toll_set.build_toll_set(problem, flows, optimum.trips, optimum.cost)
    if goal == "fewest-booths":
        return _fewest_booths(run, model, solver)
    (toll_set.add_least_revenue if goal == "min-revenue" else toll_set.add_least_maximum)(model)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    outcome = solver.solve(model, run.budget)
    if outcome.status == "limit":
        return Proposal(problem.scheme.lower, "limit", solver.name)
    gateway.require_point(model, outcome)
    return _proposal(model, "local", solver, outcome)


def _marginal_cost_prices(problem: Instance, optimum: Equilibrium) -> Floats:
    """Charge each vehicle for the delay that it causes, less any surcharge that does so already."""
    user_classes, matrix = problem.user_classes, problem.decisions.matrix
    delay = user_classes.for_each_class(problem.network.externality(optimum.flow))
    tolls = delay - (user_classes.surcharge - problem.counted_surcharge)
    if tolls.min() < -1e-9 * optimum.cost.max():
        link = problem.network.describe(int(tolls.argmin()) % problem.network.size)
        raise InputError(
            f"the marginal-cost toll of {link} is negative, as drivers already pay a surcharge "
            "there; use --goal min-revenue"
        )
    return matrix.T @ (tolls.clip(0) * user_classes.time_value) / matrix.sum(axis=0)


def _least_revenue(run: Run) -> Proposal:
    """Minimise revenue over the toll set, adding its rows as shortest paths find them."""
    scheme = run.problem.scheme
    try:
        tolls = of_the_optimum(run.problem, run.baseline, run.budget)
        prices = tolls.cheapest(scheme.lower, scheme.upper, run.budget)
    except OutOfTime:
        return Proposal(scheme.lower, "limit", "highs")
    if prices is None:
        raise SolverError("highs found no tolls that bring about the system optimum")
    proposal = Proposal(prices, solver="highs", iterations=1, counts_solver=True)
    proposal.solver_iterations = tolls.iterations
    return proposal


def _fewest_booths(run: Run, model: Model, solver: Solver) -> Proposal:
    """Find the fewest tolled links by an integer program, and then the least revenue on them."""
    highest_toll = float(run.baseline.price_caps(run.problem).max())
    ids, road = run.problem.stated_network.links, run.problem.period_index.link
    booth_of = {price.name: str(ids[road[price.links[0]]]) for price in run.problem.scheme.prices}
    toll_set.add_fewest_booths(model, highest_toll, booth_of)
    budget = run.budget if run.options.time_limit else run.budget.within(_BOOTH_SECONDS)
    outcome = solver.solve(model, budget)
    if outcome.status == "infeasible":
        gateway.require_point(model, outcome)
    # A booth that is 10⁻⁶ open can still charge, so the tolls come from an LP on the open ones.
    for name, booth in booth_of.items():
        if outcome.objective is not None and model.booth[booth].value < 0.5:
            model.price[name].fix(0)
    for component in (model.needs_booth, model.objective):
        model.del_component(component)
    toll_set.add_least_revenue(model)
    solver.solved(model, run.budget.with_grace(5))
    if outcome.status == "limit":
        least = f"at least {np.ceil((outcome.bound or 0) - 1e-6):.0f} booths are needed"
        run.notes.append(f"Time ran out before the count was proven; {least}. Raise --time-limit.")
    run.notes.append(f"No booth was allowed to charge more than {highest_toll:.4g}.")
    status: Status = "limit" if outcome.status == "limit" else "local"
    return _proposal(model, status, solver, outcome)


def _proposal(model: Model, status: Status, solver: Solver, outcome: gateway.Outcome) -> Proposal:
    """Propose the model's prices."""
    proposal = Proposal(_cleaned(model), status, solver.name, iterations=1, model=model)
    proposal.solver_iterations, proposal.counts_solver = outcome.iterations, True
    return proposal


def _cleaned(model: Model) -> Floats:
    """Read the model's prices, with zero for those that are only rounding errors."""
    prices = model_values.prices_in(model)
    return np.where(prices > 1e-9 * model.units.time * model.problem.money_per_time, prices, 0)
