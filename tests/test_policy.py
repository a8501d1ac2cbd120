"""Objectives and constraints on the engine.

On two-arc, a toll y gives the flow (9 − y)/2 on link 1, the revenue y(9 − y)/2, and the total time
31 + (y − 1)²/2.
"""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from networks import random_study, study
from pytest import approx

import secondbest as sb

pytestmark = pytest.mark.filterwarnings("ignore:the objective, .* is worse")
FORMULATIONS = ["policy", "kkt", "mpec", "gap", "cutting"]


def two_arc(**tables):
    return study([(1, 2, 0, 1), (1, 2, 2, 1)], [(1, 2, 7)], **{"tolls": {"tollable": [1]}} | tables)


@pytest.mark.parametrize("method", FORMULATIONS)
@pytest.mark.parametrize(
    ("policy", "name", "toll", "value", "shadow_price"),
    [
        ({"max_revenue": 2.125}, "max_revenue", 0.5, 2.125, 0.5 / 4),
        ({"min_revenue": 9}, "min_revenue", 3, 9, 2 / 1.5),
        ({"max_flow": {"1": 3}}, "max_flow[1]", 3, 3, 2 / 0.5),
        # A trip costs (9 + y)/2.
        ({"max_cost_rise": 0.05}, "max_cost_rise", 0.45, 0.05, 0.55 * 9),
    ],
)
def test_each_limit_in_each_formulation(policy, name, toll, value, shadow_price, method):
    result = sb.solve(two_arc(policy=policy), method=method)
    (row,) = result.constraints
    assert (result.method, row.name) == (method, name)
    assert (result.tolls[1], row.value) == approx((toll, value), abs=1e-4)
    assert -1e-6 * max(value, 1) <= row.slack < 1e-4 and row.shadow_price == approx(
        shadow_price, rel=1e-3
    )


@pytest.mark.parametrize("method", FORMULATIONS)
@pytest.mark.parametrize(
    ("kind", "toll", "objective", "untolled"),
    [("revenue", 9, -20.25, 0), ("welfare", 2, 62, 63)],
)
def test_objectives_in_money(kind, toll, objective, untolled, method, cli):
    flags = ["--value-of-time=2", "--max-toll=20", "--objective", kind, "--method", method]
    found = cli("solve", "two-arc", *flags, "--json")
    figures = [found.json[name] for name in ("objective", "untolled_objective")]
    assert figures == approx([objective, untolled], abs=1e-5)
    assert found.json["prices"] == approx({"1": toll}, abs=2e-3)


def test_a_limit_that_does_not_bind_keeps_the_proof():
    result = sb.solve("two-arc", max_revenue=10)
    (row,) = result.constraints
    assert (result.status, row.slack, row.shadow_price) == ("optimal", approx(6, abs=1e-3), 0)


@pytest.mark.parametrize("method", ["policy", "kkt"])
@pytest.mark.parametrize(
    ("header", "length", "time", "speed"),
    [
        (("length", "free_flow_time"), 10, 10, 45),
        (("length (ft)", "time (s)"), 52_800, 600, 45),
        (("length_m", "time (min)"), 16_093.44, 10, 45 * 1.609344),
    ],
)
def test_the_express_lane(header, length, time, speed, method, tmp_path):
    rows = [f"1,2,{length},{time},{cells}" for cells in ("2000,Express", "4000,general")]
    (tmp_path / "links.csv").write_text(
        "\n".join([f"from,to,{','.join(header)},capacity,link_type", *rows])
    )
    lane = {
        "network": {"file": str(tmp_path / "links.csv")},
        "demand": {"trips": [{"from": 1, "to": 2, "trips": 9000}]},
        "tolls": {"tollable": "link_type=express"},
        "policy": {"min_speed": [{"links": "link_type=express", "speed": speed}]},
    }
    result = sb.solve(lane, method=method)
    assert result.tolls[1] * 10 / time == approx(7.505, abs=5e-4)
    assert result.links[0].flow == approx(2441.89, abs=0.01)
    assert result.constraints[0].value == approx(speed, rel=1e-6)
    lane["policy"]["min_speed"][0]["speed"] *= 2
    with pytest.raises(sb.InputError, match=r"link 1 .* allows (60|96.56) .* when it is empty"):
        sb.solve(lane)


def test_variables_of_ones_own():
    """The busier road carries 3.5 at best; a rate that defines the price may be at most ¾."""
    model = sb.build("two-arc", "policy")
    model.busiest, model.rate = pyo.Var(), pyo.Var(bounds=(0, None))
    model.below = pyo.Constraint(model.links, rule=lambda m, a: 1000 * m.flow[a] <= m.busiest)
    model.by_rate = pyo.Constraint(expr=model.price[1] == 2 * model.rate)
    model.objective.set_value(model.busiest)
    result = sb.solve(model)
    assert (result.objective, result.untolled_objective) == approx((3500, 4500), rel=1e-5)
    model.rate.setub(0.75)
    solved = sb.solve(model).model
    assert [solved.busiest.value, solved.rate.value] == approx([3750, 0.75], rel=1e-5)
    assert solved.dual[solved.below[1]] == approx(-1, abs=1e-3)


@pytest.mark.parametrize(
    "edit",
    [
        lambda m: m.flow[1].fix(3),
        lambda m: m.flow[1].setub(3),
        lambda m: m.flow[2].setlb(4),
        lambda m: m.price[1].fix(3),
        lambda m: m.price[1].setlb(3),
        lambda m: m.add_component("c", pyo.Constraint(expr=pyo.log(m.cost[2]) >= np.log(6))),
        lambda m: m.objective.set_value(pyo.cosh(m.time[2] - 6) + pyo.sqrt(m.trips[1, 2])),
    ],
)
def test_edits(edit):
    edit(model := sb.build("two-arc", "policy"))
    assert sb.solve(model).tolls == approx({1: 3}, abs=1e-4)


def test_elastic_demand_with_a_floor_on_trips():
    results = []
    for formulation in ("policy", "kkt"):
        model = sb.build("two-arc-elastic", formulation)
        untolled = sb.evaluator("two-arc-elastic")([0]).trips.sum()
        model.access = pyo.Constraint(expr=model.trips[1, 2] >= 0.95 * untolled)
        results.append(sb.solve(model))
    ours, theirs = ((r.objective, r.tolls[1], r.constraints[0].shadow_price) for r in results)
    assert ours == approx(theirs, rel=1e-3) and ours[2] > 0


@pytest.mark.parametrize("keywords", [{}, {"toll_step": 0.25}, {"levels": [0, 0.25, 0.5, 0.75, 1]}])
def test_under_uncertain_demand_a_limit_holds_in_expectation(keywords):
    """With 4 or 10 trips, the revenue at y = ½ is 1.375 or 2.875."""
    uncertain = two_arc(uncertainty={"values": [4 / 7, 10 / 7]}, policy={"max_revenue": 2.125})
    result = sb.solve(uncertain, **keywords)
    assert (result.tolls[1], result.revenue) == approx((0.5, 2.125), abs=1e-5)
    assert result.objective == approx(-0.75, abs=1e-5) == -result.efficiency
    (row,) = sb.evaluate(uncertain, {1: 1}).constraints
    assert (row.value, row.slack) == approx((4, -1.875))


@pytest.mark.slow
@pytest.mark.parametrize("keywords", [{}, {"toll_step": 0.5}, {"levels": [0, 1, 2, 3, 4]}])
def test_the_best_single_toll_under_a_cap(keywords):
    """Against each link alone."""
    found = sb.solve("nine-node", tollable="all", max_tolled=1, max_revenue=60, **keywords)
    drivers, step = sb.evaluator("nine-node", tollable="all"), 1 if "levels" in keywords else 0.5
    grid = [
        drivers(y * alone, gradient=False) for alone in np.eye(18) for y in np.arange(0, 4.1, step)
    ]
    assert found.revenue <= 60 * (1 + 1e-6) and len(found.tolls) == 1
    assert found.objective <= min(now.objective for now in grid if now.revenue <= 60) + 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("method", ["policy", "kkt"])
def test_what_cannot_be_met_is_named(method, cli):
    ran = cli("solve", "two-arc", "--min-revenue=12", "--max-toll=20", "--method", method)
    assert ran.code == 3 and "'min_revenue'" in ran.err and "below its lower limit of 12" in ran.err
    assert method == "kkt" or (
        "is 10.125, which is 1.875" in ran.err and "did not run out" in ran.err
    )


def test_it_is_said_when_time_ran_out(counting_clock):
    with pytest.raises(sb.SolverError, match=r"'min_revenue' is .* Time ran out"):
        sb.solve("nine-node", min_revenue=1e6, max_toll=5, time_limit=0.3)


def test_evaluate_reports_the_policy():
    result = sb.evaluate(two_arc(policy={"max_flow": {"all": 3.5}}), {1: 3}, objective="revenue")
    assert [(row.name, row.slack) for row in result.constraints] == [
        ("max_flow[1]", approx(0.5)),
        ("max_flow[2]", approx(-0.5)),
    ]
    assert (
        result.objective == approx(-9)
        and "break a limit of the policy: 'max_flow[2]'" in result.notes[-1]
    )


def test_a_builder_of_ones_own_gets_the_policy():
    def bare(problem):
        model = sb.build(replace(problem, policy=sb.Policy()))
        model.problem = problem
        return model

    assert sb.solve("two-arc", model=bare, max_revenue=2.125).tolls == approx({1: 0.5}, abs=1e-4)


@pytest.mark.slow
def test_workers_give_the_same_answer():
    alone, shared = (sb.solve("nine-node", max_revenue=30, starts=2, jobs=n) for n in (1, 2))
    assert alone.prices == approx(shared.prices, rel=1e-9) and alone.revenue == approx(30)


def edited(name, value):
    model = sb.build("two-arc", "policy")
    model.add_component(name, value(model))
    return model


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.solve("two-arc", min_revenue=2, max_revenue=1), "is above max_revenue"),
        (lambda: sb.solve("two-arc", objective="money"), "'time', 'welfare' or 'revenue'"),
        (lambda: sb.solve("two-arc", max_revenue=1, band=1), "a band; drop that, or the policy"),
        (lambda: sb.solve("two-arc", max_revenue=1, method="simplex"), "by method 'policy'"),
        (lambda: sb.solve("two-link", max_revenue=1, method="milp"), "by method 'policy'"),
        (lambda: sb.solve("two-link", max_revenue=1, method="kkt"), "use method 'policy'"),
        (lambda: sb.build("two-link", "milp", max_revenue=1), "'policy'"),
        (lambda: sb.solve("two-arc", max_revenue=1, toll_step=1, method="kkt"), "method 'policy'"),
        (lambda: sb.solve(two_arc(), tollable="all", objective="revenue"), "set --max-toll"),
        (lambda: sb.solve_model(sb.build("two-arc", "policy")), "only solve can take it"),
        (lambda: sb.assign("two-arc", max_revenue=1), "no use for 'max_revenue'"),
        (lambda: sb.solve(edited("z", lambda _: pyo.Var(within=pyo.Binary))), "'z' is an integer"),
        (
            lambda: sb.solve(edited("c", lambda m: pyo.Constraint(expr=pyo.floor(m.flow[1]) <= 3))),
            "'c' has 'floor' in it",
        ),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call()


def random_edit(model, seed):
    """A limit halfway between no tolls and the best ones, and perhaps another objective."""
    problem, rng = model.problem, np.random.default_rng(seed)
    best, drivers = sb.solve(problem), sb.evaluator(problem)
    before, after = drivers(drivers.lower), drivers(best.prices)
    a = int(abs(after.flow - before.flow).argmax())
    link, middle = problem.network.links[a], float(before.flow[a] + after.flow[a]) / 2
    if (kind := rng.integers(3)) == 0:
        model.limit = pyo.Constraint(expr=model.revenue <= after.revenue / 2 + 1e-3)
    elif kind == 1:
        side = 1 if before.flow[a] > middle else -1
        model.limit = pyo.Constraint(expr=side * model.flow[link] >= side * middle - 1e-3)
    if kind == 2 or rng.random() < 0.3:
        weight = dict(zip(model.links, rng.uniform(0, 0.3, len(model.links)).tolist(), strict=True))
        model.objective.expr += sum(weight[k] * model.flow[k] ** 2 for k in model.links)
    return model


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.slow
def test_policy_and_kkt_agree_on_edited_random_networks(seed):
    """`kkt` follows one valley, so it is held to `policy`'s by bounds on the prices."""
    elastic = (None, "linear", None, "exponential")[seed % 4]
    problem = sb.load(random_study(seed, tolls=3, elastic=elastic), max_toll=10)
    ours = sb.solve(random_edit(sb.build(problem, "policy"), seed))
    model = random_edit(sb.build(problem, "kkt"), seed)
    tolerance = 1e-5 * ours.untolled_total_time
    assert ours.objective <= sb.solve(model).objective + tolerance
    for name, price in ours.prices.items():
        model.price[name].bounds = max(price - 0.05, 0), min(price + 0.05, 10)
    assert sb.solve(model).objective == approx(ours.objective, abs=tolerance)


def macmpec(public, **keywords):
    bounds = {"4:5": (38, 45), "4:11": (50, 55), "10:15": (34, 38)}
    prices = [{"links": k, "min_toll": low, "max_toll": high} for k, (low, high) in bounds.items()]
    files = {"network": "links", "demand": "trips"}
    tables = {key: {"file": str(public / "macmpec" / f"{name}.csv")} for key, name in files.items()}
    return sb.load(tables | {"tolls": {"prices": prices}}, **keywords)


@pytest.mark.slow
def test_macmpec(public):
    assert sb.solve(macmpec(public, objective="revenue")).revenue == approx(905.4695, abs=5e-5)
    model = sb.build(macmpec(public), "policy")
    model.objective.set_value(sum(model.time.values()))
    result = sb.solve(model)
    assert result.objective == approx(979.386, abs=5e-4)
    assert list(result.prices.values()) == approx([38, 50, 34])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "most", "known"),
    [("SiouxFalls", 300_000, 7_310_068), ("Anaheim", 42_000, 1_400_001)],
)
def test_revenue_caps_on_public_networks(network, most, known, public):
    guo = {"tollable": f"@{public / 'tollable' / network}.txt", "max_toll": 5}
    tolls = guo if network == "Anaheim" else {"tollable": "excess=5"}
    result = sb.solve(public / network, max_revenue=most, **tolls)
    again = sb.evaluate(public / network, result)
    assert again.total_time <= known and again.revenue <= most * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("tap-09", 109.1310), ("tap-15", 184.2949)])
def test_the_starts_follow_the_models_own_objective(public, name, least):
    model = sb.build(public / "macmpec-tap" / name, "policy")
    model.objective.set_value(sum(model.time.values()))
    assert sb.solve(model).objective == approx(least, abs=1e-4)


def test_a_price_that_is_fixed_at_zero_is_not_on_its_way_to_infinity():
    model = sb.build("nine-node", "policy")
    model.price[12].fix(0)
    model.objective.set_value(-model.toll[11] * model.flow[11])
    assert sb.solve(model).prices == approx({"11": 6.197, "12": 0}, abs=1e-3)


@pytest.mark.parametrize("method", ["policy", "kkt"])
def test_limits_that_bind_together_have_no_shadow_price_to_show(method):
    """On two-arc both allow the toll 3 at most, so easing either alone gains nothing."""
    both = replace(sb.load("two-arc"), policy=sb.Policy(min_revenue=9, max_flow={0: 3}))
    with pytest.warns(sb.InputWarning, match="worse than"):
        result = sb.solve(both, method=method)
    assert result.tolls[1] == approx(3, rel=1e-5)
    assert {row.shadow_price for row in result.constraints} <= {None, 0}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the objective")
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", ["policy", "kkt"])
def test_a_shadow_price_is_what_easing_the_limit_gains(method, seed):
    found = random_study(seed, tolls=1 + seed % 3)
    cap = 0.6 * sb.solve(found).revenue
    tight, eased = (sb.solve(found, method=method, max_revenue=cap * x) for x in (1, 1.001))
    gain = (tight.objective - eased.objective) / (0.001 * cap)
    assert tight.constraints[0].shadow_price in (None, approx(gain, rel=0.05, abs=1e-5))
