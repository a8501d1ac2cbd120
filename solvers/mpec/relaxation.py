"""Methods `kkt`, `gap` and `mpec`: solve a relaxed model, shrink the relaxation, and repeat."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, SolverError
from secondbest.models import blocks
from secondbest.models.blocks import Model
from secondbest.models.gap import build_gap
from secondbest.models.kkt import build_kkt
from secondbest.models.mpec import build_mpec
from secondbest.models.scaling import scale_remaining
from secondbest.solvers import gateway, smoothing
from secondbest.solvers.budget import OutOfTime
from secondbest.solvers.criterion import Value
from secondbest.solvers.mpec import loading
from secondbest.solvers.mpec.candidates import Candidates
from secondbest.solvers.run import Found, Run

# Each relaxation is a share of the time that tolls can save.
_SHARES = np.logspace(-1, -12, 12)
_CLOSED = 1e-6
_RESTARTS = 2
_SETTINGS = {"tol": 1e-9, "max_iter": 200}
# Later steps start at the last solution, and must not be pushed away from its bounds.
_WARM = {**_SETTINGS, "bound_push": 1e-9, "slack_bound_push": 1e-9, "mu_strategy": "monotone"}
# A solver that gives up once the relaxed objective is this close has done its work.
_NEARLY_CLOSED = 1e-3


def solve_kkt(run: Run, edited: Model | None = None) -> Found:
    model = edited or build_kkt(run.problem)
    return _shrink(run, model, Candidates(run, model, bool(edited)), model.relaxation, 1.0)


def solve_gap(run: Run, edited: Model | None = None) -> Found:
    model = edited or build_gap(run.problem)
    # The regularised gap is quadratic near zero, so it must shrink faster to close as much.
    shares = np.logspace(-1, -16, 11)
    return _shrink(run, model, Candidates(run, model, bool(edited)), model.relaxation, 1.0, shares)


def solve_mpec(run: Run, edited: Model | None = None) -> Found:
    model = edited or build_mpec(run.problem)
    candidates = Candidates(run, model, bool(edited))
    if run.options.transformation == "simple_disjunction":
        return _solve_disjunctive(run, model, candidates)
    conditions = list(model.component_data_objects(Complementarity, active=True))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    _scale_transformed(model, conditions)
    return _shrink(run, model, candidates, model.mpec_bound, 1 / (len(conditions) or 1))


def _shrink(
    run: Run,
    model: Model,
    candidates: Candidates,
    relaxation: Any,
    weight: float,
    shares: Iterable[float] = _SHARES,
) -> Found:
    solver, iterations, bound = gateway.require(run.options.solver or "ipopt"), 0, None
    limited, stake, restarts, closed = False, run.baseline.saving, 0, np.inf
    with suppress(OutOfTime):
        half_marginal = smoothing.marginal_prices(run.criterion) / 2
        candidates.start_at(np.maximum(half_marginal, run.problem.scheme.lower))
        if solver == "scip":
            bound_variables(run, model)
        for step, share in enumerate(shares):
            if limited := step == run.options.max_iterations:
                break
            run.budget.check()
            relaxation.set_value(float(share * stake * weight))
            # A barrier that is wide against the relaxation would throw the start away too.
            barrier = max(float(share * stake / model.units.total) / 100, 1e-10)
            settings = _WARM | {"mu_init": barrier} if step else _SETTINGS
            try:
                outcome = gateway.solved(model, solver, run.budget, {"ipopt": settings})
            except SolverError as error:
                if not (step or run.budget.spent):
                    raise
                # Solvers give up as the feasible set loses its interior; earlier steps stand.
                limited = closed > _NEARLY_CLOSED
                if not run.budget.spent:
                    run.notes.append(f"The solver ended the run at step {step + 1}: {error}.")
                break
            iterations += outcome.iterations or 0
            bound = outcome.bound if outcome.status == "optimal" else bound
            relaxed = loading.minimised(model)
            value, _ = candidates.offer(loading.prices_in(model))
            run.record(value, relaxation=relaxation.value, relaxed_objective=relaxed)
            stalled, closed = outcome.status == "limit", abs(value - relaxed) / stake
            if (
                candidates.satisfied
                and closed < (_NEARLY_CLOSED if stalled else _CLOSED)
                and share < 1e-4
            ):
                break
            if stalled or candidates.beat(relaxed - _CLOSED * stake):
                # Every equilibrium is feasible, so the solver has strayed: go back to the best.
                restarts += 1
                if restarts > _RESTARTS:
                    if limited := stalled and closed > _NEARLY_CLOSED:
                        run.notes.append(f"{solver} kept running out of iterations.")
                    break
                candidates.start_at(candidates.best_prices)
    return candidates.found(solver, iterations, proven(run, bound), limited)


def _solve_disjunctive(run: Run, model: Model, candidates: Candidates) -> Found:
    """A binary variable for each complementarity, with big-Ms from the variables' bounds."""
    solver = gateway.require(run.options.solver or "scip")
    if run.options.max_iterations:
        raise InputError(
            "'simple_disjunction' is one solve; use --time-limit, not --max-iterations"
        )
    bound_variables(run, model)
    pyo.TransformationFactory("mpec.simple_disjunction").apply_to(model)
    pyo.TransformationFactory("gdp.bigm").apply_to(model)
    scale_remaining(model)
    outcome = gateway.solve(model, solver, run.budget)
    if outcome.status == "infeasible":
        raise SolverError(f"{solver} found the model infeasible")
    if outcome.objective is not None:
        candidates.criterion.budget = run.budget.with_grace(2)
        with suppress(OutOfTime):
            run.record(candidates.offer(loading.prices_in(model))[0])
    limited = outcome.status == "limit"
    return candidates.found(solver, outcome.iterations or 0, proven(run, outcome.bound), limited)


def cap_prices(run: Run, model: Model) -> Floats:
    """Give every price a finite bound, and return the bounds."""
    for price, cap in zip(model.price.values(), run.box()[1].tolist(), strict=True):
        price.setub(cap if price.ub is None else price.ub)
    return np.array([price.ub for price in model.price.values()])


def bound_variables(run: Run, model: Model) -> None:
    blocks.add_bounds(model, run.problem.tolls_at(cap_prices(run, model)))


def proven(run: Run, bound: float | None) -> Value | None:
    """A global solver's bound holds only if no price needed a cap of ours."""
    boxed = np.isfinite(run.problem.scheme.upper).all()
    return Value(bound, True) if bound is not None and boxed else None


def _scale_transformed(model: Model, conditions: list[Any]) -> None:
    units = model.units
    for condition in conditions:
        sizes = {"v": units.flow, "ve": units.flow, "c": units.time, "ccon": units.total}
        for name, size in sizes.items():
            if (part := condition.component(name)) is not None:
                blocks.scale(size, part)
