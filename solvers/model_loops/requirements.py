"""Checks whether the values in a modeller's model satisfy all that it demands."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentSet
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.suffix import SuffixFinder
from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    identify_variables,
)
from pyomo.mpec import Complementarity

from secondbest.data.errors import SolverError
from secondbest.models import roles
from secondbest.models.blocks import Model
from secondbest.models.scaling import scale_remaining, typical_size
from secondbest.models.supplied import supplied_variables
from secondbest.solvers.backends import gateway, model_values
from secondbest.solvers.model_loops.edits import DRIVERS_CHOICE
from secondbest.solvers.runtime.budget import Budget

# What breaking a scaled constraint costs in the scaled objective, when variables are completed.
_PENALTY = 1e3
_UNDEFINED = (ArithmeticError, ValueError)


class Violation(NamedTuple):
    """By how much, relatively, the component of this name is broken."""

    size: float = 0.0
    name: str = ""


class Requirements:
    """All that a model demands: constraints, complementarities, bounds, domains and fixed values.

    They are checked on `copy`, where `relaxation` is zero, and where no variable is fixed, so that
    any values can be loaded.
    """

    def __init__(self, model: Model) -> None:
        self.copy = model.clone()
        self._originals = list(model.component_data_objects(pyo.Var))
        self._variables = list(self.copy.component_data_objects(pyo.Var))
        self._factor = SuffixFinder("scaling_factor", 1.0, self.copy).find
        self.has_custom_variables = any(
            not v.fixed for v in model_values.custom_variables(self.copy)
        )
        for variable in self._variables:
            if variable.fixed:
                variable.unfix()
                variable.bounds = variable.value, variable.value
        if has_relaxation(self.copy):
            self.copy.relaxation.set_value(0.0)

    def take_solution(self) -> None:
        """Put the model's present values in the copy."""
        for variable, original in zip(self._variables, self._originals, strict=True):
            variable.set_value(original.value, skip_validation=True)

    def values(self) -> list[float | None]:
        """Return the values of all the copy's variables."""
        return [variable.value for variable in self._variables]

    def give(self, values: list[float | None]) -> None:
        """Put earlier `values` of the copy in the model."""
        for original, value in zip(self._originals, values, strict=True):
            if not original.fixed:
                original.set_value(value, skip_validation=True)

    def objective(self) -> float:
        """Return the copy's objective, which is infinite where it is not defined."""
        with suppress(*_UNDEFINED, TypeError):
            return float(model_values.minimised(self.copy))
        return np.inf

    def worst(self) -> Violation:
        """Return the largest violation at the copy's values."""
        return max(self._violations(), default=Violation())

    def complete(self, budget: Budget) -> None:
        """Give the modeller's own variables the values that suit the loaded equilibrium best.

        A solver's values for them belong to its own flows and potentials, which differ.
        """
        model = self.copy.clone()
        for variables in [*model_values.traffic_variables(model), *supplied_variables(model)]:
            variables.fix()
            variables.setlb(None)
            variables.setub(None)
        free = ComponentSet(model_values.custom_variables(model))
        for condition in model.component_data_objects(Complementarity, active=True):
            if not any(v in free for part in _parts(*condition._args) for v in _variables(part)):
                condition.deactivate()
        pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(model)
        scale_remaining(model)
        _make_elastic(model)
        solver = "ipopt" if all(variable.is_continuous() for variable in free) else "scip"
        with suppress(SolverError, *_UNDEFINED):
            gateway.solved(model, solver, budget, {"ipopt": {"tol": 1e-10, "max_iter": 300}})
            for variable, solved in zip(
                model_values.custom_variables(self.copy), free, strict=True
            ):
                variable.set_value(solved.value, skip_validation=True)

    def _violations(self) -> Iterator[Violation]:
        """Yield the violation of every constraint, bound, domain and complementarity."""
        for row in self.copy.component_data_objects(pyo.Constraint, active=True):
            try:
                yield from self._beyond_bounds(row, float(pyo.value(row.body)))
            except (*_UNDEFINED, TypeError):
                yield Violation(np.inf, row.name)
        for variable in self._variables:
            if variable.value is not None:
                yield from self._beyond_bounds(variable, variable.value)
                if variable.is_integer():
                    yield Violation(abs(variable.value - round(variable.value)), variable.name)
        for condition in self.copy.component_data_objects(Complementarity, active=True):
            # Those of the route choice hold at any equilibrium.
            if roles.role_of(condition) not in DRIVERS_CHOICE:
                yield Violation(self._complementarity_violation(*condition._args), condition.name)

    def _beyond_bounds(self, item: Any, value: float) -> Iterator[Violation]:
        """Yield the relative violation of each bound that this value passes."""
        for side, sign in ((item.lb, -1), (item.ub, 1)):
            if side is not None and sign * (value - side) > 0:
                size = size_of(item, side, self._factor(item))
                yield Violation(abs(value - side) / size, item.name)

    def _complementarity_violation(self, first: Any, second: Any) -> float:
        """Return how far a complementarity is from holding, with each side on its own scale."""

        def numbers(side: Any) -> list[float]:
            values = [pyo.value(part) for part in _parts(side)]
            sizes = [typical_size(part, self._factor) for part in _parts(side)]
            return [value / (max(*sizes, *map(abs, values)) or 1.0) for value in values]

        few, many = sorted(map(numbers, (first, second)), key=len)
        if len(many) == 3:
            low, middle, high = many
            return float(abs(middle - np.clip(middle - few[0], low, high)))
        if len(few) == 1:
            return abs(many[1] - many[0])
        return abs(min(few[1] - few[0], many[1] - many[0]))


def has_relaxation(model: Model) -> bool:
    """Say whether the model has a mutable parameter `relaxation` for a loop to shrink."""
    part = model.component("relaxation")
    return getattr(part, "ctype", None) is pyo.Param and bool(part.mutable)


def _make_elastic(model: Model) -> None:
    """Let constraints be violated at a price, since the equilibrium is exact only to its gap."""
    factor = SuffixFinder("scaling_factor", 1.0, model).find
    rows = list(model.component_data_objects(pyo.Constraint, active=True))
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    block = pyo.Block(concrete=True)
    model.add_component(unique_component_name(model, "completion"), block)
    block.slack, block.rows = pyo.VarList(bounds=(0, None), initialize=1e-3), pyo.ConstraintList()
    for row in rows:
        row.deactivate()
        if any(True for _ in identify_variables(row.body, include_fixed=False)):
            slack = block.slack.add()
            for side, sign in ((row.lb, -1), (row.ub, 1)):
                if side is not None:
                    block.rows.add(sign * factor(row) * (row.body - side) <= slack)
    objective.deactivate()
    goal = int(objective.sense) * factor(objective) * objective.expr
    block.objective = pyo.Objective(expr=goal + _PENALTY * sum(block.slack.values()))


def size_of(item: Any, bound: float, scaling_factor: float) -> float:
    """Return the size of a constraint or variable, against which a violation is measured."""
    return max(abs(bound), _largest_term(item), 1 / scaling_factor)


def _largest_term(item: Any) -> float:
    """Return a constraint's largest term, so that a − b ≤ 0 takes its scale from a and b."""
    sides = item.expr.args if item.ctype is pyo.Constraint else ()
    terms = [t for side in sides for t in (side, *getattr(side, "args", ())) if t is not None]
    return max((abs(pyo.value(term)) for term in terms), default=0.0)


def _parts(*sides: Any) -> list[Any]:
    """List the expressions and bounds that the sides of a complementarity are made of."""
    relations = (EqualityExpression, InequalityExpression, RangedExpression)
    groups = [side.args if isinstance(side, relations) else side for side in sides]
    return [part for group in groups for part in (group if isinstance(group, tuple) else [group])]


def _variables(part: Any) -> Iterator[Any]:
    """Yield the variables in an expression, of which a plain number has none."""
    return iter(identify_variables(part) if hasattr(part, "is_expression_type") else ())
