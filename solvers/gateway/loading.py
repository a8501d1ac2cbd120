"""Moving values into and out of a model of the toll problem."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest.data.arrays import Floats
from secondbest.models.blocks import Model
from secondbest.models.extreme_points import Point


def read(variables: Any) -> Floats:
    return np.array([pyo.value(variable) for variable in variables.values()], dtype=float)


def write(variables: Any, values: Floats) -> None:
    for variable, value in zip(variables.values(), values.tolist(), strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


def prices_in(model: Model) -> Floats:
    """Solvers may overstep a bound by their tolerance; tolls may not."""
    lower, upper = np.array([price.bounds for price in model.price.values()], dtype=float).T
    return np.fmin(np.fmax(read(model.price), lower), upper).clip(0)


def allowed_prices(model: Model, prices: Floats) -> Floats:
    """These prices within the model's bounds, which a modeller may have tightened or fixed."""
    write(model.price, prices)
    return prices_in(model)


def point_in(model: Model) -> Point:
    return Point(read(model.flow).clip(0), read(model.trips).clip(0))


def in_order(model: Model, rows: Floats) -> Floats:
    """Link flows with a row for each origin, in the order of the model's `origin_flow`."""
    groups = model.commodities.values()
    return np.concatenate([row[group.links] for row, group in zip(rows, groups, strict=True)])


def load_point(model: Model, prices: Floats, point: Point, by_origin: Floats) -> None:
    """Set the model's variables to a feasible flow, with the potentials that go with it."""
    problem, network = model.problem, model.problem.network
    write(model.price, prices)
    write(model.flow, point.flow)
    write(model.origin_flow, by_origin)
    cost = network.times(point.flow) + problem.charge(problem.tolls_at(prices))
    write(model.cost, cost)
    if problem.elastic:
        write(model.trips, point.trips)
    if model.component("potential") is not None:
        distances = [
            network.distances(cost, group.position)[group.node_positions]
            for group in model.commodities.values()
        ]
        write(model.potential, np.concatenate(distances))
    if model.component("worth") is not None:
        write(model.worth, read(model.willingness))
    if model.component("outlay") is not None:
        model.outlay.set_value(pyo.value(model.net_paid))
    for name in ("cost_shift", "worth_shift"):
        if (shift := model.component(name)) is not None:
            write(shift, np.zeros(len(shift)))


def minimised(model: Model) -> float:
    """The active objective, negated if it is maximised."""
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return int(objective.sense) * pyo.value(objective)
