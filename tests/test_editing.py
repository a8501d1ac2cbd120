"""Build, edit, solve. On two-arc, a toll y gives the flow (9 − y)/2 on link 1."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import secondbest as sb

# Many of these edits force a toll that is worse than none.
pytestmark = pytest.mark.filterwarnings("ignore:the objective, .* is worse")
FORMULATIONS = ["kkt", "mpec", "gap", "cutting"]


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_revenue_cap(formulation):
    model = sb.build("two-arc", formulation)
    model.revenue_cap = pyo.Constraint(expr=model.revenue <= 2.125)
    result = sb.solve(model)
    assert (result.tolls[1], result.revenue) == approx((0.5, 2.125), abs=1e-4)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_another_objective(formulation):
    model = sb.build("two-arc", formulation)
    model.objective.deactivate()
    model.income = pyo.Objective(expr=model.revenue, sense=pyo.maximize)
    result = sb.solve(model)
    assert (result.tolls[1], result.objective) == approx((4.5, -10.125), abs=1e-3)


def test_a_constraint_that_forbids_the_untolled_state():
    model = sb.build("two-arc")
    model.quiet_street = pyo.Constraint(expr=model.flow[1] <= 2)
    assert sb.solve(model).tolls == approx({1: 5}, abs=1e-4)


def test_the_model_is_left_unchanged():
    model = sb.build("two-arc", "mpec")
    assert sb.solve(model).tolls == approx(sb.solve(model).tolls)
    assert model.price["1"].value == 0 and model.route_choice.active


def test_an_impossible_constraint_is_a_solver_error():
    model = sb.build("two-arc")
    model.rich = pyo.Constraint(expr=model.revenue >= 100)
    with pytest.raises(sb.SolverError, match=r"infeasible|satisfies"):
        sb.solve(model)


def test_the_milp_takes_constraints_on_prices_only():
    model = sb.build("two-link", "milp")
    model.cheap = pyo.Constraint(expr=model.price["2"] <= 1.3)
    result = sb.solve(model)
    assert (result.tolls, result.efficiency) == ({2: 1.25}, approx(0.638433, abs=1e-6))
    model.quiet = pyo.Constraint(expr=model.scenario[0].flow[1] <= 1000)
    with pytest.raises(sb.InputError, match="'quiet' constrains a scenario's flows"):
        sb.solve(model)


@pytest.mark.parametrize("method", ["sensitivity", "kkt", "cutting"])
def test_one_cost_function_serves_numpy_and_pyomo(method):
    problem = sb.load("nine-node")
    bpr = problem.network.cost

    class Quartic(sb.Cost):
        def time(self, flow, link=slice(None)):
            return bpr.free[link] * (1 + 0.15 * (flow / bpr.capacity[link]) ** 4)

    own = replace(problem, network=replace(problem.network, cost=Quartic()))
    assert sb.solve(own, method=method).total_time == approx(2451.0434, abs=1e-4)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.flow[1].fix(3),
        lambda m: m.origin_flow[1, 2].fix(4),
        lambda m: m.flow[1].setub(3),
        lambda m: m.cost[2].setlb(6),
        lambda m: m.price["1"].fix(3),
        lambda m: m.price["1"].setlb(3),
    ],
)
def test_fixed_variables_and_bounds_hold_at_the_equilibrium(formulation, edit):
    edit(model := sb.build("two-arc", formulation))
    result = sb.solve(model)
    assert (result.tolls[1], result.objective, result.total_time) == approx((3, 33, 33), abs=1e-4)


@pytest.mark.parametrize("formulation", FORMULATIONS)
def test_a_fixed_flow_that_no_toll_brings_about(formulation):
    model = sb.build("two-arc", formulation)
    model.flow[1].fix(6)
    with pytest.raises(sb.SolverError):
        sb.solve(model)


@pytest.mark.parametrize("formulation", FORMULATIONS)
@pytest.mark.parametrize(
    ("case", "name", "index"),
    [
        ("two-arc", "time", 1),
        ("two-arc", "toll", 2),
        ("two-arc", "charge", 1),
        ("two-arc-elastic", "willingness", (1, 2)),
    ],
)
def test_what_drivers_weigh_cannot_be_changed_in_the_model(formulation, case, name, index):
    model = sb.build(case, formulation)
    model.component(name)[index].expr += 0.1 * model.flow[1]
    with pytest.raises(sb.InputError, match=rf"'{name}\[.*' was changed.*in the Problem"):
        sb.solve(model)


def test_a_negative_price_is_refused():
    model = sb.build("two-arc")
    model.price["1"].setlb(-1)
    with pytest.raises(sb.InputError, match="may be negative"):
        sb.solve(model)


@pytest.mark.parametrize(
    ("formulation", "name"),
    [
        ("kkt", "duality_gap"),
        ("kkt", "conservation"),
        ("kkt", "no_shortcut"),
        ("mpec", "route_choice"),
        ("gap", "regularised_gap"),
        ("cutting", "accounting"),
    ],
)
def test_a_model_without_its_equilibrium_is_refused(formulation, name):
    model = sb.build("nine-node", formulation)
    model.component(name).deactivate()
    with pytest.raises(sb.InputError, match=f"'{name}' deactivated.*not an equilibrium"):
        sb.solve(model)


def test_the_equilibrium_may_be_restated():
    model = sb.build("nine-node")
    model.duality_gap.deactivate()
    slack = sum(model.origin_flow[arc] * model.reduced_cost[arc] for arc in model.arcs)
    model.no_slack = pyo.Constraint(expr=slack <= model.relaxation)
    assert sb.solve(model).total_time == approx(2451.0434, abs=1e-4)


def test_a_changed_constraint_is_verified():
    model = sb.build("two-arc")
    model.conservation[1, 2] = model.origin_flow[1, 1] + model.origin_flow[1, 2] == 8
    with pytest.raises(sb.SolverError, match=r"infeasible|conservation"):
        sb.solve(model)


def test_whole_prices_are_verified():
    model = sb.build("two-arc-elastic")
    model.price["1"].domain = pyo.NonNegativeIntegers
    assert sb.solve(model, solver="scip").tolls == approx({1: 2})


def test_an_added_complementarity_is_verified():
    """The second road must carry 4 or more, and exactly 4 if there is a toll."""
    model = sb.build("two-arc", "mpec")
    model.either = Complementarity(expr=complements(model.price["1"] >= 0, model.flow[2] >= 4))
    assert sb.solve(model).tolls == approx({1: 3}, abs=1e-4)


def test_the_milp_for_certain_demand():
    model = sb.build("nine-node", "milp", levels=[0, 1, 2, 3])
    assert sb.solve(model).tolls == sb.solve("nine-node", levels=[0, 1, 2, 3]).tolls
    model.choose["11", 3].fix(1)
    assert sb.solve(model).tolls[11] == approx(3)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.scenario[0].flow[1].fix(3000),
        lambda m: m.scenario[0].flow[1].setub(3000),
        lambda m: m.scenario[0].conservation.deactivate(),
        lambda m: m.one_level.deactivate(),
        lambda m: m.toll[1].set_value(1),
        lambda m: m.scenario[1].burden.set_value(0),
        lambda m: m.objective.set_sense(pyo.maximize),
    ],
)
def test_the_milp_refuses_what_it_cannot_verify(edit):
    edit(model := sb.build("two-link", "milp"))
    with pytest.raises(sb.InputError, match="was changed, which method 'milp' cannot verify"):
        sb.solve(model)


class Steeper(sb.PowerCost):
    """On two-arc, the second road takes 2 + flow³ / 4, and its parent's formulas are wrong."""

    def time(self, flow, link=slice(None)):
        return super().time(flow, link) + np.array([0, 1])[link] * (flow**3 / 4 - flow)


def steeper_two_arc(**keywords):
    problem = sb.load("two-arc", **keywords)
    return replace(problem, network=replace(problem.network, cost=Steeper.affine([0, 2], [1, 1])))


def test_a_subclass_that_redefines_only_time_has_its_own_slope_and_integral():
    problem, flow = steeper_two_arc(), np.array([3.0, 2.0])
    cost, drivers = problem.network.cost, sb.evaluator(problem)
    assert cost.slope(flow) == approx([1, 3]) and cost.integral(flow) == approx([4.5, 5])
    difference = (drivers([1.001]).objective - drivers([0.999]).objective) / 0.002
    assert drivers([1]).gradient == approx([difference], rel=1e-5)
    sb.solve_model(model := sb.build(problem, "user-equilibrium"))
    assert model.flow[2].value == approx(sb.assign(problem).links[1].flow)


def test_a_subclass_decides_which_of_its_links_are_constant():
    class Doubled(sb.PowerCost):
        def time(self, flow, link=slice(None)):
            return 2 * super().time(flow, link) + np.array([0, 0, 1])[link] * flow

    assert Doubled.affine([1, 1, 1], [1, 0, 0]).rising(3).tolist() == [True, False, True]


def test_the_milp_follows_a_subclass_and_proves_nothing_of_it():
    problem = steeper_two_arc(levels=[0, 1, 2, 3, 4])
    best = min(sb.evaluate(problem, {1: toll}).objective for toll in range(5))
    result = sb.solve(problem, method="milp")
    assert result.objective == approx(best) and (result.status, result.bound) == ("local", None)


@pytest.mark.parametrize("formulation", ["kkt", "mpec"])
def test_a_constraint_on_a_potential_is_listed(formulation):
    """The least cost is 4.5 + toll / 2."""
    model = sb.build("two-arc", formulation)
    model.cheap = pyo.Constraint(expr=model.potential[1, 2] <= 4.75)
    (row,) = (result := sb.solve(model)).constraints
    assert (row.name, row.value, result.tolls[1]) == ("cheap", approx(4.75), approx(0.5, abs=1e-4))
