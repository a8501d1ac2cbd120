"""Method `milp`: relaxation and strengthening.

Algorithm 1 of Wang, Gardner and Waller, "Global Optimization Method for Robust Pricing of
Transportation Networks under Uncertain Demand". With linearised curves a repeated vector proves
nothing, so each vector is evaluated exactly and then excluded, and the loop ends only when no
other can beat the best. The answer therefore does not depend on the linearisation.
"""

from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, SolverError
from secondbest.models import blocks, saa
from secondbest.models.blocks import Model
from secondbest.solvers import gateway
from secondbest.solvers.budget import Budget, OutOfTime
from secondbest.solvers.criterion import Criterion
from secondbest.solvers.levels import Values, Vector
from secondbest.solvers.mpec.candidates import added_constraints
from secondbest.solvers.result import Status
from secondbest.solvers.run import Found, Run

LINEARISATION = 1e-3
# Any vector under the cutoff will do for the next cut, so a master need not be solved tightly.
# With so few binaries, branching finds one sooner than HiGHS's heuristics do.
_SETTINGS = {
    "highs": {
        "mip_rel_gap": 1e-3,
        "mip_heuristic_effort": 0.0,
        "mip_allow_restart": False,
        "mip_pscost_minreliable": 0,
        "mip_allow_cut_separation_at_nodes": False,
        **{f"mip_heuristic_run_{name}": False for name in ("rins", "rens", "root_reduced_cost")},
    }
}


def build(criterion: Criterion) -> Model:
    tolerance = criterion.options.linearisation or LINEARISATION
    return saa.build_saa(criterion.problem, criterion.for_milp(), tolerance)


def solve(run: Run, edited: Model | None = None, excluded: Collection[Vector] = ()) -> Found:
    solver, values, bound = gateway.require(run.options.solver or "highs"), Values(run), None
    criterion, limited = run.criterion.fork(run.budget), True
    with suppress(OutOfTime):
        model = build(criterion) if edited is None else _checked(edited)
        for vector in excluded:
            saa.exclude(model, np.array(vector))
        model.best = pyo.Param(initialize=0.0, mutable=True)
        for prices in _first_cuts(run):
            _add_cuts(model, criterion, run.problem.tolls_at(prices))
        while len(values.known) != run.options.max_iterations:
            step = [len(values.known), sorted(excluded)]
            (master,) = run.executor.complete(
                _master, (model, solver), [step], run.budget, criterion.name
            )
            best = min(values.known.values(), default=np.inf)
            if master["prices"] is None:
                bound, limited = best, False
                break
            bound = None if master["bound"] is None else min(master["bound"], best)
            vector = tuple(master["prices"])
            values.add([vector])
            run.record(values.known[vector], bound=bound)
            saa.exclude(model, np.array(vector))
            _add_cuts(model, criterion, run.problem.tolls_at(np.array(vector)))
            model.best.set_value(min(values.known.values()))
            if model.component("cutoff") is None:
                # The margin lets equally good vectors through, of which the cheapest is returned.
                model.cutoff = pyo.Constraint(
                    expr=model.objective.expr <= model.best + 1e-7 * model.unit
                )
                blocks.scale(model.unit, model.cutoff)
    if not values.known and (edited or not limited):
        raise SolverError(f"{solver} found no vector of levels that satisfies the model")
    status: Status = "limit" if limited else "local"
    return Found(
        np.array(values.best), status, solver, bound, len(values.known), unconstrained=not edited
    )


def _first_cuts(run: Run) -> list[Floats]:
    """Equilibria cost far less than masters, so cuts from a spread of vectors come first."""
    scheme = run.problem.scheme
    raised = [np.where(alone, scheme.most, scheme.least) for alone in np.eye(scheme.size)]
    return [scheme.least, scheme.most, *run.hints, *raised]


def _master(shared: tuple[Model, str], _: object, budget: Budget) -> dict[str, object]:
    model, solver = shared
    outcome = gateway.solve(model, solver, budget, _SETTINGS)
    if outcome.status == "infeasible":
        return {"prices": None}
    if outcome.objective is None:
        raise OutOfTime
    chosen = [level for (_, level), binary in model.choose.items() if binary.value > 0.5]
    return {"prices": chosen, "bound": outcome.bound}


def _add_cuts(model: Model, criterion: Criterion, tolls: Floats) -> None:
    for scenario, state in enumerate(criterion.states(tolls)):
        saa.add_equilibrium_cut(model, scenario, state.flow)


def _checked(model: Model) -> Model:
    """Flows in this model are no equilibria, so only edits on prices can be honoured."""
    allowed = {id(variable) for variable in (*model.price.values(), *model.choose.values())}
    for constraint in added_constraints(model):
        for variable in identify_variables(constraint.body):
            if id(variable) not in allowed and variable.parent_block() is not model:
                raise InputError(
                    f"'{constraint.name}' constrains a scenario's flows, which method 'milp' "
                    "cannot verify; constrain 'price' or 'choose', or build 'kkt'"
                )
    if not model.objective.active or model.objective.expr is not model.built_objective:
        raise InputError(
            "method 'milp' evaluates the problem's own objective; build 'kkt' to swap it"
        )
    return model
