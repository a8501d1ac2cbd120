"""One solve from start to end: baselines, a method, and the verification of its answer."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from secondbest.data import capabilities, limits
from secondbest.data.arrays import Floats
from secondbest.data.instance import Instance
from secondbest.data.problem.tolls import Price
from secondbest.data.schema.options import Goal, Options
from secondbest.solvers.lower_level.choice import lower_level_for
from secondbest.solvers.methods import choice, registry
from secondbest.solvers.postprocess import finishing
from secondbest.solvers.results.result import Result
from secondbest.solvers.run import Method, Run
from secondbest.solvers.upper_level.interface import UpperLevel
from secondbest.solvers.verification.describing import RunInfo
from secondbest.solvers.verification.job import started
from secondbest.solvers.verification.verifying import verified

# Pyomo is slow to import, so what needs it is imported only by the runs that have a model.
if TYPE_CHECKING:
    from secondbest.models.blocks import Model

Builder = Callable[[Instance, Options], "Model"]


def solve(
    problem: Instance,
    options: Options,
    builder: Builder | None = None,
    custom_method: Method | None = None,
    hints: Sequence[Floats] = (),
) -> Result:
    """Solve the baselines, choose and run a method, and verify its prices.

    A modeller's `builder` and `custom_method` take the place of the package's. `hints` are prices
    that the scheme allows, for a search to start from.
    """
    asked = custom_method or registry.named(options.method)
    if builder or (asked and asked.custom):
        # Saved progress would outlive a change to the modeller's code.
        options = options.model_copy(update={"out": None})
    edited, builder = builder is not None, builder or builder_for(problem, options, asked)
    with started(problem, options) as job:
        run = job.run
        run.hints += hints
        run.model, run.edited = builder(problem, options) if builder else None, edited
        method = choice.choose(run.upper_level, options, run.model, asked)
        if asked is None and (run.model is None or run.model.implicit):
            run.notes.append(f"Method 'auto' chose '{method.name}'.")
        if options.solver:
            from secondbest.solvers.backends import gateway

            gateway.require(options.solver)
        if method.verified_on:
            run.upper_level = UpperLevel(method.verified_on(run, job.final))
        plan = _plan_for_mean_demand(run) if problem.uncertainty and not run.model else None
        return verified(job, finishing.solve(run, method), "solve", method.name, plan)


def builder_for(problem: Instance, options: Options, asked: Method | None) -> Builder | None:
    """Return the builder of the model that states the problem's policy, if it has one.

    That is the formulation of the method or solver that was asked for, or else `policy`.
    """
    by_solver = options.solver or options.solver_options
    if problem.logit and by_solver and not asked:
        return builder_of("logit")
    name = asked.name if asked else "kkt" if by_solver else "auto"
    if not problem.policy.stated and name != "policy":
        return None
    return builder_of(name if name in ("kkt", "mpec", "gap", "cutting") else "policy")


def builder_of(source: Any) -> Builder:
    """Return what makes the model to solve: from a formulation's name, a builder or a model."""
    from secondbest.solvers import build

    return partial(build.to_solve, source)


def evaluate(
    problem: Instance, tolls: Floats, options: Options, prices: Sequence[tuple[Price, float]] = ()
) -> Result:
    """Verify given tolls. `prices` are those by which some of the tolls were given."""
    with started(problem, options) as job:
        assessment = job.verify(tolls)
        untolled = (
            assessment if np.array_equal(tolls, problem.fixed_tolls) else job.verify_untolled()
        )
        run_info = RunInfo("evaluate", "evaluate", "local", prices=prices)
        if problem.policy.stated:
            from secondbest.solvers.verification.policy_check import PolicyCheck

            check = PolicyCheck(job, untolled)
            (assessment, run_info.constraints, missed, _), untolled = (
                check.of(assessment),
                check.untolled(),
            )
            job.run.notes += [
                f"These tolls break a limit of the policy: {row.missed()}." for row in missed[:3]
            ]
        run_info.status = (
            "limit" if not assessment.finished else "optimal" if assessment.proven else "local"
        )
        return job.result(assessment, job.baseline_totals(assessment, untolled), run_info)


def solve_first_best(problem: Instance, goal: Goal, options: Options) -> Result:
    """Find and verify the tolls on all roads that bring about the system optimum."""
    from secondbest.solvers.methods import first_best

    for subject in ("first-best", "tolls for the system optimum"):
        capabilities.require(subject, problem.features)
    if goal != "marginal" and not first_best.by_shortest_paths(problem, goal, options):
        flows, way_out = (
            problem.origin_flow_count,
            "--goal marginal takes larger networks, and so does min-revenue with the default "
            "solver",
        )
        limits.require_within(flows, limits.LINEAR_FLOWS, "origin flows", way_out)
    with started(first_best.tolled_everywhere(problem), options) as job:
        job.run.notes += first_best.notes_on(problem)
        return verified(job, first_best.solve(job.run, goal), "first-best", goal)


def _plan_for_mean_demand(run: Run) -> Floats:
    """Find what a planner who ignores uncertainty would charge, and add it to the hints."""
    problem = run.problem.at_mean_demand
    options = Options(seed=run.options.seed, risk=run.options.risk)
    upper_level = UpperLevel(lower_level_for(problem, run.baseline, options))
    budget = run.budget.within(run.budget.seconds / 4) if run.budget.seconds else run.budget
    certain = Run(problem, options, budget, run.executor, run.baseline, upper_level)
    prices = finishing.solve(certain, choice.choose(upper_level, options)).prices
    run.hints.append(prices)
    return prices
