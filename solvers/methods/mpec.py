"""Method `mpec`: complementarities, relaxed and shrunk, or as binary choices."""

from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from secondbest.data import limits
from secondbest.data.errors import InputError, SolverError
from secondbest.models import blocks
from secondbest.models.blocks import Model
from secondbest.models.mpec import build_mpec
from secondbest.models.scaling import scale_remaining
from secondbest.solvers import gateway
from secondbest.solvers.gateway import loading
from secondbest.solvers.methods.interface import Found, Limit, Method, Run
from secondbest.solvers.methods.parts.candidates import Candidates
from secondbest.solvers.methods.parts.relaxation import TAKES, bound_variables, proven, shrink
from secondbest.solvers.runtime.budget import OutOfTime


def solve(run: Run) -> Found:
    model = run.model or build_mpec(run.problem)
    candidates = Candidates(run, model)
    if run.options.transformation == "simple_disjunction":
        return _solve_disjunctive(run, model, candidates)
    conditions = list(model.component_data_objects(Complementarity, active=True))
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
    _scale_transformed(model, conditions)
    return shrink(run, model, candidates, model.mpec_bound, 1 / (len(conditions) or 1))


METHOD = Method(
    "mpec",
    solve,
    takes=TAKES,
    options=("solver", "max_iterations", "transformation"),
    limit=Limit.on_flows(limits.COMPLEMENTARY_FLOWS),
)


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


def _scale_transformed(model: Model, conditions: list[Any]) -> None:
    units = model.units
    for condition in conditions:
        sizes = {"v": units.flow, "ve": units.flow, "c": units.time, "ccon": units.total}
        for name, size in sizes.items():
            if (part := condition.component(name)) is not None:
                blocks.scale(size, part)
