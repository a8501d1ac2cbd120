"""What a modeller may change in a model, and what must stay as the problem has it."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError
from secondbest.models.blocks import Model
from secondbest.solvers.gateway import loading

# The blocks' constraints that tie variables to the network, and those that make an equilibrium.
_BOOKKEEPING = {"conservation", "aggregation", "costing", "accounting", "valuing", "cuts"}
DRIVERS_CHOICE = {
    "no_shortcut", "duality_gap", "regularised_gap", "no_trip_missed",
    "route_choice", "trip_choice",
}  # fmt: skip


def require_same_traffic(model: Model) -> None:
    """Answers are verified on the model's problem, so the two must agree on what drivers weigh."""
    problem = model.problem
    for name, price in model.price.items():
        if price.value < 0 if price.fixed else price.lb is None or price.lb < 0:
            raise InputError(f"price '{name}' may be negative, and drivers cannot be paid")
    for probe, tolls, flow, trips in _probes(model):
        truth = {
            "time": (problem.network.times(flow), "the network's cost function"),
            "toll": (tolls, "the toll scheme"),
            "charge": (problem.charge(tolls), "the value of time or the network's surcharge"),
        }
        if (curve := problem.demand.curve) is not None:
            truth["willingness"] = curve.willingness(trips), "the demand curve"
        for name, (values, source) in truth.items():
            if (stated := probe.component(name)) is None:
                continue
            same = np.isclose(loading.read(stated), values, 1e-9, 1e-12 * abs(values).max())
            if not same.all():
                changed = list(stated.values())[same.argmin()]
                raise InputError(
                    f"'{changed.name}' was changed, but answers are verified on the problem's "
                    f"traffic; change {source} in the Problem, and build the model again"
                )


def has_usual_objective(model: Model) -> bool:
    """Whether the objective is the problem's, so that the system optimum still bounds it."""
    with suppress(ArithmeticError, ValueError, TypeError):
        return all(
            np.isclose(loading.minimised(probe), model.problem.objective(*point), 1e-12, 0)
            for probe, *point in _probes(model)
        )
    return False


def _probes(model: Model) -> Iterator[tuple[Model, Floats, Floats, Floats]]:
    """A copy of the model at random values of three sizes, with its tolls, flows and trips."""
    problem, probe, rng = model.problem, model.clone(), np.random.default_rng(0)
    for multiple in (0.1, 1, 10):
        for variable in probe.component_data_objects(pyo.Var):
            variable.unfix()
            variable.set_value(rng.uniform(0.5, 2), skip_validation=True)
        flow = multiple * model.units.flow * rng.uniform(0.5, 2, problem.network.size)
        prices = multiple * model.units.time * rng.uniform(0.5, 2, problem.scheme.size)
        trips = problem.demand.trips * rng.uniform(0.1, 0.9)
        loading.write(probe.flow, flow)
        loading.write(probe.price, prices)
        if problem.elastic:
            loading.write(probe.trips, trips)
        yield probe, problem.tolls_at(prices), flow, trips


def switched_off(model: Model) -> list[str]:
    """The deactivated conditions on route choice, which a modeller may have stated another way."""
    rows = model.component_data_objects((pyo.Constraint, Complementarity))
    names = dict.fromkeys(row.parent_component().name for row in rows if not row.active)
    if needed := sorted(names.keys() & _BOOKKEEPING):
        raise InputError(
            f"with '{needed[0]}' deactivated, the model's flows are no equilibrium of its "
            "problem; activate it, or use solve_model for the solver's own word"
        )
    return [name for name in names if name in DRIVERS_CHOICE]
