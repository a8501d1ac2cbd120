"""What a modeller may change in a model, and what must stay as the problem has it."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import identify_mutable_parameters, identify_variables
from pyomo.mpec import Complementarity

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError
from secondbest.data.instance.demand import Pivot
from secondbest.data.problem import Problem
from secondbest.models import roles
from secondbest.models.blocks import Model
from secondbest.models.capacity import decisions_of
from secondbest.models.roles import Role
from secondbest.solvers.backends import model_values
from secondbest.solvers.backends.program import bounds_of
from secondbest.solvers.results.parts import ConstraintOutcome

# The roles of the conditions on drivers' choices, and of those that complete an equilibrium.
DRIVERS_CHOICE = (Role.OPTIMALITY, Role.EQUILIBRIUM)
_WHOLE_EQUILIBRIUM = (Role.EQUILIBRIUM, Role.CUTS)
# The roles of the constraints that must stay active, since no other statement can replace them.
_BOOKKEEPING = (Role.DEFINITION, Role.CUTS)
# The roles of the variables that only the lower level has.
_LOWER_LEVEL = {Role.ORIGIN_FLOW, Role.POTENTIAL, Role.SHIFT, Role.ROOT_FLOW, Role.LOGSUM}
# As a share of its size, the slack up to which a constraint binds.
_BINDING = 1e-3


def require_same_traffic(model: Model) -> None:
    """Refuse a model whose costs differ from its problem's, on which answers are verified."""
    problem = model.problem
    for name, price in decisions_of(model).items():
        if price.value < 0 if price.fixed else price.lb is None or price.lb < 0:
            raise InputError(f"price '{name}' may be negative, and drivers cannot be paid")
    for probe, tolls, flow, trips in _probes(model):
        truth = {
            "time": (
                problem.network_at(tolls).times(problem.user_classes.flow(flow)),
                "the network's cost function",
            ),
            "toll": (tolls, "the toll scheme"),
            "charge": (problem.charge(tolls), "the value of time or the network's surcharge"),
        }
        if (curve := problem.demand.curve) is not None:
            truth["willingness"] = curve.willingness(trips), "the demand curve"
        for name, (values, source) in truth.items():
            if (stated := probe.component(name)) is None:
                continue
            same = np.isclose(model_values.read(stated), values, 1e-9, 1e-12 * abs(values).max())
            if not same.all():
                changed = list(stated.values())[same.argmin()]
                raise InputError(
                    f"'{changed.name}' was changed, but answers are verified on the problem's "
                    f"traffic; change {source} in the Problem, and build the model again"
                )


def objective_multiple(model: Model) -> float | None:
    """Return the factor by which the model's objective is a multiple of the problem's, or None.

    The system optimum still bounds such an objective.
    """
    with suppress(ArithmeticError, ValueError, TypeError):
        ratios = [
            model_values.minimised(probe) / _problems_objective(probe, *point)
            for probe, *point in _probes(model)
        ]
        if ratios[0] > 0 and np.allclose(ratios, ratios[0], 1e-11, 0):
            return 1.0 if abs(ratios[0] - 1) < 1e-11 else float(ratios[0])
    return None


def _problems_objective(probe: Model, tolls: Floats, flow: Floats, trips: Floats) -> float:
    """Return the problem's objective at the values that a model holds."""
    problem = probe.problem
    if roles.has(probe, Role.BENEFIT):
        return problem.objective.of(tolls, flow, model_values.read(probe.benefit)[:1])
    if not problem.responds:
        return problem.objective(tolls, flow, trips)
    pivot = Pivot(problem.markets, problem.demand.trips, model_values.read(probe.base_cost))
    cost = np.array([probe.potential[pair].value for pair in probe.pairs])
    return problem.objective.of(tolls, flow, pivot.benefits(trips, cost))


def has_packaged_equilibrium(model: Model) -> bool:
    """Say whether the conditions that make a model's flows an equilibrium are the package's."""
    active = model.component_objects((pyo.Constraint, Complementarity), active=True)
    return any(roles.role_of(rows) in _WHOLE_EQUILIBRIUM for rows in active)


def checked_against(problem: Problem) -> str:
    """Write the end of a message on flows that are no equilibrium of the problem's drivers."""
    drivers = "Wardrop's equilibrium, in which drivers take only cheapest routes"
    if problem.logit:
        drivers = f"logit route choice with logit = {problem.logit.dispersion:g}"
    return (
        f"Flows are checked against the problem's lower level, which is {drivers}. For other "
        "drivers, set logit or band under [drivers], or use solve_model to get the solver's answer "
        "unverified"
    )


def constraint_outcomes(model: Model) -> list[ConstraintOutcome]:
    """List the constraints of the policy and of the modeller, at the model's present values.

    Those that state the equilibrium are left out. If the package's are there, all others count.
    """
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    outcomes, packaged = [], has_packaged_equilibrium(model)
    for rows in model.component_objects(pyo.Constraint, active=True):
        # Pyomo's transformations put their rows in a complementarity, or in a private block.
        holder = rows.parent_block().parent_component()
        derived = isinstance(holder, Complementarity) or rows.name.startswith("_pyomo")
        derived |= holder.ctype is not pyo.Block
        if derived or roles.role_of(rows) is not None:
            continue
        for row in (row for row in rows.values() if row.active):
            if not packaged and _states_the_equilibrium(model, row):
                break
            with suppress(ArithmeticError, ValueError, TypeError):
                dual = model.dual.get(row)
                slope = None if dual is None else int(objective.sense) * dual
                (lower,), (upper,) = bounds_of([row])
                outcomes.append(
                    ConstraintOutcome.of(row.name, pyo.value(row.body), lower, upper, slope)
                )
    return outcomes


def with_sure_shadow_prices(
    model: Model, outcomes: list[ConstraintOutcome], doubtful: Collection[str]
) -> list[ConstraintOutcome]:
    """Withhold the duals that may not be what easing a constraint would gain.

    Those are the `doubtful` ones, and all if more constraints bind than there are variables to
    meet them, since duals are then not unique. A constraint with room to spare gains nothing.
    """

    def binds(row: ConstraintOutcome) -> bool:
        size = max(abs(row.value), abs(row.lower or 0), abs(row.upper or 0))
        factor = SuffixFinder("scaling_factor", 1.0, model).find(model.find_component(row.name))
        return row.slack <= _BINDING * max(size, 1 / factor)

    variables = [*decisions_of(model).values(), *model_values.custom_variables(model)]
    (lower, upper), values = bounds_of(variables), np.array([v.value or 0 for v in variables])
    room = np.minimum(values - lower, upper - values)
    binding = [binds(row) for row in outcomes]
    degenerate = sum(binding) > np.count_nonzero(room > 1e-7 * abs(values).max())
    sure = []
    for row, tight in zip(outcomes, binding, strict=True):
        if row.shadow_price is not None and not tight:
            row = row.model_copy(update={"shadow_price": 0.0})
        elif degenerate or row.name in doubtful:
            row = row.model_copy(update={"shadow_price": None})
        sure.append(row)
    return sure


def _states_the_equilibrium(model: Model, row: Any) -> bool:
    """Say whether a constraint is a builder's own equilibrium condition, and no city's limit.

    Such a row ties potentials or origin flows to other variables, or to the `relaxation`.
    """
    kinds = {roles.role_of(variable) for variable in identify_variables(row.body)}
    relaxed = any(p is model.component("relaxation") for p in identify_mutable_parameters(row.expr))
    return bool(kinds & _LOWER_LEVEL) and (len(kinds) > 1 or relaxed)


def why_none(out_of_time: bool) -> str:
    """Write the end of the message that no tolls satisfy a model."""
    if out_of_time:
        return "Time ran out, so such tolls may still exist; raise --time-limit"
    return "Time did not run out, so there may be no such tolls"


def _probes(model: Model) -> Iterator[tuple[Model, Floats, Floats, Floats]]:
    """Yield a copy of the model at random values of three sizes, with tolls, flows and trips."""
    problem, rng = model.problem, np.random.default_rng(0)
    probe = model.clone()
    for multiple in (0.1, 1, 10):
        for variable in probe.component_data_objects(pyo.Var):
            variable.unfix()
            variable.set_value(rng.uniform(0.5, 2), skip_validation=True)
        flow = multiple * model.units.flow * rng.uniform(0.5, 2, problem.fixed_tolls.size)
        prices = multiple * model.units.time * rng.uniform(0.5, 2, problem.scheme.size)
        trips = problem.demand.trips * rng.uniform(0.1, 0.9)
        model_values.write_traffic(probe, flow, trips)
        model_values.write(decisions_of(probe), prices)
        yield probe, problem.tolls_at(prices), flow, trips


def switched_off(model: Model) -> list[str]:
    """List the deactivated conditions on route choice, which may be stated another way."""
    rows = model.component_data_objects((pyo.Constraint, Complementarity))
    inactive = {row.parent_component().name: roles.role_of(row) for row in rows if not row.active}
    if needed := sorted(name for name, role in inactive.items() if role in _BOOKKEEPING):
        raise InputError(
            f"with '{needed[0]}' deactivated, the model's flows are not an equilibrium of its "
            "problem; activate it, or use solve_model to get the solver's answer unverified"
        )
    return [name for name, role in inactive.items() if role in DRIVERS_CHOICE]
