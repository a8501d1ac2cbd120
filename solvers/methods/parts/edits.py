"""What a modeller may change in a model, and whether an equilibrium satisfies the changed model."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression
from pyomo.mpec import Complementarity

from secondbest.data.errors import InputError
from secondbest.models.blocks import Model
from secondbest.solvers.gateway import loading

# The blocks' constraints that tie variables to the network, and those that make an equilibrium.
_BOOKKEEPING = {"conservation", "aggregation", "costing", "accounting", "valuing", "cuts"}
_DRIVERS_CHOICE = {
    "no_shortcut", "duality_gap", "regularised_gap", "no_trip_missed",
    "route_choice", "trip_choice",
}  # fmt: skip


class Violation(NamedTuple):
    """By how much, relatively, the component of this name is broken."""

    size: float = 0.0
    name: str = ""


class Requirements:
    """All that a model demands: constraints, complementarities, bounds, domains and fixed values.

    They are checked on `copy`, in which no variable is fixed, so that any values can be loaded.
    """

    def __init__(self, model: Model) -> None:
        self.copy = model.clone()
        self._originals = list(model.component_data_objects(pyo.Var))
        self._variables = list(self.copy.component_data_objects(pyo.Var))
        self._factor = SuffixFinder("scaling_factor", 1.0, self.copy).find
        for variable in self._variables:
            if variable.fixed:
                variable.unfix()
                variable.bounds = variable.value, variable.value

    def take_solution(self) -> None:
        """Put the model's present values in the copy."""
        for variable, original in zip(self._variables, self._originals, strict=True):
            variable.set_value(original.value, skip_validation=True)

    def worst(self) -> Violation:
        return max(self._violations(), default=Violation())

    def _violations(self) -> Iterator[Violation]:
        constraints = self.copy.component_data_objects(pyo.Constraint, active=True)
        rows = [(c, pyo.value(c.body)) for c in constraints]
        rows += [(v, v.value) for v in self._variables if v.value is not None]
        for item, value in rows:
            for side, sign in ((item.lb, -1), (item.ub, 1)):
                if side is not None and sign * (value - side) > 0:
                    size = max(abs(side), _largest_term(item), 1 / self._factor(item))
                    yield Violation(abs(value - side) / size, item.name)
        for variable in self._variables:
            if variable.is_integer() and variable.value is not None:
                yield Violation(abs(variable.value - round(variable.value)), variable.name)
        for condition in self.copy.component_data_objects(Complementarity, active=True):
            # Those of the route choice hold at any equilibrium.
            if condition.parent_component().name not in _DRIVERS_CHOICE:
                yield Violation(_miss(*condition._args), condition.name)


def require_same_traffic(model: Model) -> None:
    """Answers are verified on the model's problem, so the two must agree on what drivers weigh."""
    problem, probe, rng = model.problem, model.clone(), np.random.default_rng(0)
    for name, price in probe.price.items():
        if price.value < 0 if price.fixed else price.lb is None or price.lb < 0:
            raise InputError(f"price '{name}' may be negative, and drivers cannot be paid")
    for variable in probe.component_data_objects(pyo.Var):
        variable.unfix()
    for multiple in (0.1, 1, 10):
        flow = multiple * model.units.flow * rng.uniform(0.5, 2, problem.network.size)
        prices = multiple * model.units.time * rng.uniform(0.5, 2, problem.scheme.size)
        trips, tolls = problem.demand.trips * rng.uniform(0.1, 0.9), problem.tolls_at(prices)
        loading.write(probe.flow, flow)
        loading.write(probe.price, prices)
        truth = {
            "time": (problem.network.times(flow), "the network's cost function"),
            "toll": (tolls, "the toll scheme"),
            "charge": (problem.charge(tolls), "the value of time or the network's surcharge"),
        }
        if (curve := problem.demand.curve) is not None:
            loading.write(probe.trips, trips)
            truth["willingness"] = curve.willingness(trips), "the demand curve"
        for name, (values, source) in truth.items():
            stated = probe.component(name)
            same = np.isclose(loading.read(stated), values, 1e-9, 1e-12 * abs(values).max())
            if not same.all():
                changed = list(stated.values())[same.argmin()]
                raise InputError(
                    f"'{changed.name}' was changed, but answers are verified on the problem's "
                    f"traffic; change {source} in the Problem, and build the model again"
                )


def switched_off(model: Model) -> list[str]:
    """The deactivated conditions on route choice, which a modeller may have stated another way."""
    rows = model.component_data_objects((pyo.Constraint, Complementarity))
    names = dict.fromkeys(row.parent_component().name for row in rows if not row.active)
    if needed := sorted(names.keys() & _BOOKKEEPING):
        raise InputError(
            f"with '{needed[0]}' deactivated, the model's flows are no equilibrium of its "
            "problem; activate it, or use solve_model for the solver's own word"
        )
    return [name for name in names if name in _DRIVERS_CHOICE]


def _largest_term(item: Any) -> float:
    """A constraint such as a − b ≤ 0 takes its scale from a and b."""
    sides = item.expr.args if item.ctype is pyo.Constraint else ()
    terms = [t for side in sides for t in (side, *getattr(side, "args", ())) if t is not None]
    return max((abs(pyo.value(term)) for term in terms), default=0.0)


def _miss(first: Any, second: Any) -> float:
    """How far a complementarity is from holding, relative to the numbers in it."""

    def numbers(side: Any) -> list[float]:
        relations = (EqualityExpression, InequalityExpression, RangedExpression)
        parts = side.args if isinstance(side, relations) else side
        return [pyo.value(part) for part in (parts if isinstance(parts, tuple) else [parts])]

    few, many = sorted(map(numbers, (first, second)), key=len)
    if len(many) == 3:
        low, middle, high = many
        residual = middle - np.clip(middle - few[0], low, high)
    elif len(few) == 1:
        residual = many[1] - many[0]
    else:
        residual = min(few[1] - few[0], many[1] - many[0])
    return float(abs(residual)) / (max(map(abs, few + many)) or 1.0)
