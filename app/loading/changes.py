"""Applies keywords to a problem that has been read, and records the warnings that they cause."""

import re
from dataclasses import fields, replace
from typing import Any, TypeVar

from secondbest.data.errors import InputError, warn
from secondbest.data.instance import Instance
from secondbest.data.problem import Problem
from secondbest.data.problem.demand import LinearDemand
from secondbest.data.problem.logit import Logit
from secondbest.data.problem.policy import Policy
from secondbest.data.problem.response import Response
from secondbest.data.problem.uncertainty import Scenarios
from secondbest.data.schema.drivers import DriversSpec
from secondbest.data.schema.keywords import KEYWORDS
from secondbest.data.schema.study import Study
from secondbest.solvers.engine.assignment import Engine

AnyProblem = TypeVar("AnyProblem", bound=Problem)
WITHOUT_MODE_CHOICE = {"mode_sensitivity": 0.0, "car_share": 0.0}


def changed(problem: Problem, study: Study, changes: dict[str, Any]) -> Problem:
    """Apply keywords to a problem that is already read. `study` holds nothing but their values."""
    for name in changes:
        if KEYWORDS[name].table in ("network", "demand") and name != "elastic_seed":
            raise InputError(
                f"'{name}' applies only while files are read, and this problem is already read"
            )
    units = problem.units.model_copy(update=study.units.model_dump(exclude_unset=True))
    if problem.units.time not in (None, units.time):
        raise InputError(f"this problem's times are in {problem.units.time}; drop time_unit")

    def parts_of(kind: type) -> dict[str, Any]:
        """Pick the keywords that have the name of a field of this type."""
        names = (item.name for item in fields(kind) if item.name != "logit")
        return {name: changes[name] for name in names if name in changes}

    limits = problem.policy
    if limits.stated:
        limits = replace(limits, **parts_of(Policy))
    response = problem.response
    if "elasticity" in changes:
        response = replace(response or Response(), **parts_of(Response), **WITHOUT_MODE_CHOICE)
    return replace(
        problem, units=units, policy=limits, response=response or None, **parts_of(Problem)
    )


def with_logit(problem: Problem, drivers: DriversSpec) -> Problem:
    """Lay the keys `logit` and `routes` over any that the problem has."""
    if not (drivers.logit or drivers.routes):
        return problem
    if not (dispersion := drivers.logit or (problem.logit and problem.logit.dispersion)):
        raise InputError("'routes' says which routes logit drivers consider; give logit too")
    routes = drivers.routes or (problem.logit.routes if problem.logit else None)
    return replace(problem, logit=Logit(dispersion, routes))


def made_elastic(problem: Problem, seed: int) -> Problem:
    """Derive linear demand from fixed trips, by the recipe of Lawphongpanich and Hearn."""
    if problem.elastic:
        raise InputError(
            "elastic_seed derives linear demand from fixed trips, but these trips are already "
            "elastic"
        )
    instance, demand = Instance.of(replace(problem, logit=None)), problem.demand
    engine = Engine(instance, respond=False)
    free = engine.least_costs(instance.costs(instance.network.free_times, instance.fixed_tolls))
    curve = LinearDemand.through(demand.trips, free, engine.solve().cost, seed)
    elastic, uncertainty = replace(demand, curve=curve), problem.uncertainty
    if isinstance(uncertainty, Scenarios):
        # With a curve, a scenario's trips are those at zero cost.
        uncertainty = replace(uncertainty, trips=uncertainty.trips * elastic.trips / demand.trips)
    return replace(problem, demand=elastic, uncertainty=uncertainty)


def warned_of_own_values_of_time(problem: Problem) -> Problem:
    """Warn that a value of time for all drivers leaves out the classes that state their own."""
    classes = problem.classes or ()
    if not (kept := list(dict.fromkeys(c.group or c.name for c in classes if c.value_of_time))):
        return problem
    moves_some = any(c.toll_factor for c in classes if not c.value_of_time)
    text = (
        "the value of time that was given does not apply to the classes that have their own "
        f"({', '.join(kept[:5])}){'' if moves_some else ', so it has no effect'}; "
        "for those, change classes.NAME.value_of_time"
    )
    warn(text)
    return with_warnings(problem, [text])


def with_warnings(problem: AnyProblem, warnings: list[str]) -> AnyProblem:
    """Record further warnings in a problem, so that its results show them."""
    # An area's folder on this machine is of no use to whoever reads the report.
    warnings = [re.sub(r"^[^:]*[/\\](?=[^:]*: )", "", text) for text in warnings]
    if set(warnings) <= set(problem.reading.warnings):
        return problem
    joined = tuple(dict.fromkeys((*problem.reading.warnings, *warnings)))
    return replace(problem, reading=replace(problem.reading, warnings=joined))


def require_some_effect(problem: Problem, changes: dict[str, Any]) -> None:
    """Refuse a keyword for all drivers if every class or period overrules it."""
    classes, periods = problem.classes, problem.periods
    if "value_of_time" in changes:
        for kind, parts in (("class", classes), ("period", periods)):
            if parts and all(part.value_of_time for part in parts):
                raise InputError(
                    f"every {kind} has its own value of time, so one for all drivers would change "
                    f"nothing; change the value_of_time of each {kind}"
                )
    if "elasticity" in changes and classes and all(c.response is not None for c in classes):
        raise InputError(
            "every class has its own response, so an elasticity for all drivers would change "
            "nothing; change the response of each class"
        )
