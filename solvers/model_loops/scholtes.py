"""The loop of `kkt`, `gap` and `mpec`: solve a relaxed model, shrink the relaxation, and repeat.

Exact equilibrium conditions leave a nonlinear program no interior, so they are relaxed by an amount
that falls towards zero. See Scholtes, "Convergence properties of a regularization scheme for
mathematical programs with complementarity constraints" (2001). Verifying each step's prices on the
engine, and restarting from the best of them, are ours.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from pyomo.mpec import Complementarity

from secondbest.data.arrays import Floats
from secondbest.data.errors import SolverError
from secondbest.models import blocks, roles
from secondbest.models.blocks import Model
from secondbest.models.capacity import decisions_of
from secondbest.models.roles import Role
from secondbest.solvers.backends import model_values
from secondbest.solvers.backends.solver import Solver
from secondbest.solvers.lower_level.interface import Value
from secondbest.solvers.model_loops.candidates import Candidates
from secondbest.solvers.model_loops.requirements import has_relaxation
from secondbest.solvers.run import Proposal, Run
from secondbest.solvers.runtime.budget import OutOfTime
from secondbest.solvers.upper_level import penalty

# Each relaxation is a share of the time that tolls can save.
_SHARES = np.logspace(-1, -12, 12)
_CLOSED = 1e-6
_RESTARTS = 2
_SETTINGS = {"tol": 1e-9, "max_iter": 200}
# Later steps start at the last solution, and must not be pushed away from its bounds.
_WARM = {**_SETTINGS, "bound_push": 1e-9, "slack_bound_push": 1e-9, "mu_strategy": "monotone"}
# A solver that gives up once the relaxed objective is this close has done its work.
_NEARLY_CLOSED = 1e-3


def shrinkable(model: Model) -> bool:
    """Say whether the model is a plain nonlinear program at each value of its `relaxation`."""
    conditions = model.component_data_objects(Complementarity, active=True)
    return has_relaxation(model) and not list(conditions)


def shrink(
    run: Run,
    model: Model,
    candidates: Candidates,
    relaxations: Sequence[tuple[Any, float]],
    shares: Iterable[float] = _SHARES,
) -> Proposal:
    """Solve the model at ever smaller relaxations, and return the best prices that were verified.

    `relaxations` are the model's parameters to shrink, each with its part of a share.
    """
    solver, scheme = Solver.of(run.options, "ipopt"), run.problem.scheme
    follow = partial(_follow, run, model, candidates, solver, relaxations, shares)
    half_marginal = penalty.marginal_prices(run.upper_level) / 2
    bound, limited = follow(np.maximum(half_marginal, scheme.lower))
    # Revenue has a peak for each set of routes that is priced out, so it gets a start from above.
    local = solver.name != "scip" and not run.options.max_iterations
    if run.problem.policy.objective == "revenue" and local and not limited:
        with suppress(SolverError):
            follow(np.minimum(scheme.lower + run.upper_level.typical_prices, scheme.upper))
    return replace(candidates.proposal(solver, proven(run, bound), limited), counts_solver=True)


def _follow(
    run: Run,
    model: Model,
    candidates: Candidates,
    solver: Solver,
    relaxations: Sequence[tuple[Any, float]],
    shares: Iterable[float],
    start: Floats,
) -> tuple[float | None, bool]:
    """Shrink from one start. Returns any bound of the solver's, and whether it was cut short."""
    bound, limited, objective_scale, restarts, closed = None, False, run.baseline.saving, 0, np.inf
    with suppress(OutOfTime):
        candidates.start_at(start)
        if solver.name == "scip":
            bound_variables(run, model)
        for step, share in enumerate(shares):
            if limited := step == run.options.max_iterations:
                break
            run.budget.check()
            for relaxation, part in relaxations:
                relaxation.set_value(float(share * objective_scale * part))
            # A barrier that is wide against the relaxation would throw the start away too.
            barrier = max(float(share * objective_scale / model.units.total) / 100, 1e-10)
            settings = _WARM | {"mu_init": barrier} if step else _SETTINGS
            try:
                outcome = solver.solved(model, run.budget, {"ipopt": settings})
            except SolverError as error:
                if not (step or run.budget.spent):
                    raise SolverError(f"{error}{candidates.untolled_violation}") from None
                # Solvers give up as the feasible set loses its interior; earlier steps stand.
                limited = closed > _NEARLY_CLOSED
                if not run.budget.spent:
                    run.notes.append(
                        f"The run ended because the solver failed at step {step + 1}: {error}."
                    )
                break
            bound = outcome.bound if outcome.status == "optimal" else bound
            relaxed = model_values.minimised(model)
            value, _ = candidates.offer(model_values.prices_in(model))
            run.record(value, relaxation=relaxations[0][0].value, relaxed_objective=relaxed)
            stalled, closed = outcome.status == "limit", abs(value - relaxed) / objective_scale
            if (
                candidates.satisfied
                and closed < (_NEARLY_CLOSED if stalled else _CLOSED)
                and share < 1e-4
            ):
                break
            if stalled or candidates.beat(relaxed - _CLOSED * objective_scale):
                # Every equilibrium is feasible, so the solver has strayed: go back to the best.
                restarts += 1
                if restarts > _RESTARTS:
                    if limited := stalled and closed > _NEARLY_CLOSED:
                        run.notes.append(f"{solver.name} kept running out of iterations.")
                    break
                candidates.start_at(candidates.best_prices)
    return bound, limited


def solve_once(run: Run, model: Model, candidates: Candidates, solver: Solver) -> Proposal:
    """Solve a model that needs no relaxation, and propose its prices."""
    outcome = solver.solve(model, run.budget)
    if outcome.status == "infeasible":
        raise SolverError(f"{solver.name} found the model infeasible")
    if outcome.objective is not None:
        candidates.upper_level.lower_level.budget = run.budget.with_grace(2)
        with suppress(OutOfTime):
            scheme = run.problem.scheme
            prices = scheme.nearest(model_values.prices_in(model))
            run.record(candidates.offer(prices, exactly=scheme.coarse)[0])
    proposal = candidates.proposal(solver, proven(run, outcome.bound), outcome.status == "limit")
    return replace(proposal, counts_solver=True)


def cap_prices(run: Run, model: Model) -> Floats:
    """Give every price a finite bound, and return the bounds."""
    for price, cap in zip(decisions_of(model).values(), run.box()[1].tolist(), strict=True):
        price.setub(cap if price.ub is None else price.ub)
    return np.array([price.ub for price in decisions_of(model).values()])


def bound_variables(run: Run, model: Model) -> None:
    """Give every variable finite bounds, which a global solver needs."""
    most_tolls = run.problem.tolls_at(cap_prices(run, model))
    if roles.has(model, Role.ORIGIN_FLOW) and roles.has(model, Role.COST):
        blocks.add_bounds(model, most_tolls)


def proven(run: Run, bound: float | None) -> Value | None:
    """Return a global solver's bound, if it holds: no price may have needed a cap of ours."""
    boxed = np.isfinite(run.problem.scheme.upper).all()
    return Value(bound, True) if bound is not None and boxed else None
