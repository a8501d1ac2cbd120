"""One solve from start to end: baselines, a method, and the verification of its answer."""

from collections.abc import Callable

import numpy as np

from secondbest.data import limits
from secondbest.data.arrays import Floats
from secondbest.data.options import Goal, Options
from secondbest.data.problem import Problem
from secondbest.models.blocks import Model
from secondbest.solvers import gateway
from secondbest.solvers.criteria.choice import criterion_for
from secondbest.solvers.methods import choice, first_best, registry
from secondbest.solvers.methods.interface import Method, Run
from secondbest.solvers.results.result import Result, Status
from secondbest.solvers.verification.describing import Account
from secondbest.solvers.verification.job import started
from secondbest.solvers.verification.verifying import verified

Builder = Callable[[Problem, Options], Model]


def solve(
    problem: Problem, options: Options, builder: Builder | None = None, own: Method | None = None
) -> Result:
    """A modeller's `builder` and `own` method stand in for the package's."""
    asked = own or registry.named(options.method)
    if builder or (asked and asked.own):
        # Saved progress would outlive a change to the modeller's code.
        options = options.model_copy(update={"out": None})
    with started(problem, options) as job:
        run = job.run
        run.model = builder(problem, options) if builder else None
        method = choice.choose(run.criterion, options, run.model, asked)
        if run.model is not None:
            run.options = options.model_copy(update={"method": method.name})
        elif asked is None:
            run.notes.append(f"Method 'auto' chose '{method.name}'.")
        if options.solver:
            gateway.require(options.solver)
        if method.verified_on:
            run.criterion = method.verified_on(run, job.final)
        plan = _plan_for_mean_demand(run) if problem.uncertainty and not run.model else None
        return verified(job, method.solve(run), "solve", method.name, plan)


def evaluate(problem: Problem, tolls: Floats, options: Options) -> Result:
    with started(problem, options) as job:
        found = job.assess(tolls)
        untolled = found if np.array_equal(tolls, problem.fixed_tolls) else job.assess_untolled()
        status: Status = "limit" if not found.finished else "optimal" if found.proven else "local"
        return job.result(
            found, job.yardsticks(found, untolled), Account("evaluate", "evaluate", status)
        )


def solve_first_best(problem: Problem, goal: Goal, options: Options) -> Result:
    if goal != "marginal":
        flows, way_out = problem.origin_flow_count, "--goal marginal scales further"
        limits.require_within(flows, limits.LINEAR_FLOWS, "origin flows", way_out)
    with started(first_best.tolled_everywhere(problem), options) as job:
        rational = problem.band is None and not problem.uncertainty
        if problem.scheme.fixed or not (rational and problem.plain_objective):
            job.run.notes.append(
                "First-best tolls replace all others, and minimise the plain travel time of "
                "rational drivers at mean demand."
            )
        return verified(job, first_best.solve(job.run, goal), "first-best", goal)


def _plan_for_mean_demand(run: Run) -> Floats:
    """What a planner who ignores uncertainty would charge. It also serves the search as a start."""
    problem = run.problem.at_mean_demand
    options = Options(seed=run.options.seed, risk=run.options.risk)
    criterion = criterion_for(problem, run.baseline, options)
    budget = run.budget.within(run.budget.seconds / 4) if run.budget.seconds else run.budget
    certain = Run(problem, options, budget, run.executor, run.baseline, criterion)
    prices = choice.choose(criterion, options).solve(certain).prices
    run.hints.append(prices)
    return prices
