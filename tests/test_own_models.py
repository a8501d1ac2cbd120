"""A modeller's own builders. On two-arc, a toll y gives the flow (9 − y)/2 on link 1."""

import pickle
import runpy
import shutil
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import secondbest as sb
from secondbest.models import blocks
from secondbest.models.kkt import build_kkt

ROOT = Path(__file__).parent.parent
SCHOLTES = f"{ROOT / 'examples' / 'scholtes.py'}:build"
NINE_NODE = 2451.0434


def with_potentials(problem):
    model = blocks.new_model(problem, "mine")
    for add in (blocks.add_flows, blocks.add_tolls, blocks.add_costs, blocks.add_objective):
        add(model)
    blocks.add_potentials(model, model.cost)
    return model


def with_slacks(problem):
    """Its slacks follow the potentials, which differ between a solver and an equilibrium."""
    model = with_potentials(problem)
    model.slack = pyo.Var(model.arcs, bounds=(0, None))
    model.slackness = pyo.Constraint(model.arcs, rule=lambda m, *k: m.slack[k] == m.reduced_cost[k])
    model.either = Complementarity(
        model.arcs, rule=lambda m, *k: complements(m.origin_flow[k] >= 0, m.slack[k] >= 0)
    )
    return model


def with_binaries(problem):
    model = with_potentials(problem)
    blocks.add_no_shortcut(model)
    model.used = pyo.Var(model.arcs, within=pyo.Binary)
    model.idle = pyo.Constraint(model.arcs, rule=lambda m, *k: m.origin_flow[k] <= 7 * m.used[k])
    model.tight = pyo.Constraint(
        model.arcs, rule=lambda m, *k: m.reduced_cost[k] <= 50 * (1 - m.used[k])
    )
    return model


@pytest.mark.parametrize(
    ("file", "function", "method"),
    [
        ("kkt", "build_kkt", "kkt"),
        ("mpec", "build_mpec", "mpec"),
        ("gap", "build_gap", "gap"),
        ("extreme_points", "build_extreme_points", "cutting"),
    ],
)
def test_a_renamed_copy_of_a_model_file_is_solved_by_what_it_contains(
    file, function, method, cli, tmp_path
):
    source = (ROOT / "models" / f"{file}.py").read_text(encoding="utf-8")
    (tmp_path / "my model.py").write_text(source.replace(f'"{method}")', '"mine")'), "utf-8")
    ran = cli("solve", "nine-node", "--model", tmp_path / f"my model.py:{function}", "--json")
    assert (ran.json["method"], ran.json["formulation"]) == (method, "mine")
    assert ran.json["objective"] == approx(NINE_NODE, abs=1e-4)
    assert ran.json["untolled_objective"] == approx(2455.8699, abs=1e-4)
    assert [path.name for path in tmp_path.iterdir()] == ["my model.py"]


@pytest.mark.parametrize("builder", [SCHOLTES, with_slacks])
def test_other_statements_of_the_equilibrium(builder):
    by_keyword = sb.solve("nine-node", model=builder)
    built = sb.solve(sb.build("nine-node", builder))
    assert [by_keyword.total_time, built.total_time] == approx([NINE_NODE] * 2, abs=1e-4)


def test_a_model_with_nothing_to_shrink_is_solved_once():
    result = sb.solve("two-arc", model=with_binaries, max_toll=9)
    assert (result.method, result.solver, result.outer_iterations) == ("direct", "scip", 1)
    assert result.tolls == approx({1: 1}, abs=1e-3)


def test_a_model_that_ignores_the_levels_is_not_believed():
    with pytest.raises(sb.SolverError, match="not one of its levels"):
        sb.solve("two-arc", model=with_binaries, levels=[0, 3], max_toll=9)


def test_a_model_without_an_equilibrium_gets_true_figures_and_a_note():
    result = sb.solve("nine-node", model=with_potentials)
    assert result.total_time == approx(sb.evaluate("nine-node", result).total_time)
    assert result.total_time > NINE_NODE and "not an equilibrium" in " ".join(result.notes)


def test_an_unchanged_objective_keeps_the_bound_of_the_system_optimum():
    result = sb.solve("two-arc", model=build_kkt)
    assert (result.status, result.bound) == ("optimal", approx(31))


def test_an_edited_objective_gets_its_untolled_value():
    """The busier road carries 4.5 without a toll, and 3.5 at best."""
    model = sb.build("two-arc")
    model.objective.deactivate()
    model.busiest = pyo.Var()
    model.below = pyo.Constraint(model.links, rule=lambda m, a: m.flow[a] <= m.busiest)
    model.least = pyo.Objective(expr=model.busiest)
    result = sb.solve(model)
    assert (result.objective, result.untolled_objective) == approx((3.5, 4.5), abs=1e-5)
    assert (result.bound, result.warnings) == (None, [])
    model.price[1].setlb(6)
    with pytest.warns(sb.InputWarning, match="worse than the 4.5"):
        result = sb.solve(model)
    assert result.objective == approx(5.5, abs=1e-5) and len(result.warnings) == 1


@pytest.mark.parametrize("formulation", ["kkt", "mpec", "gap", "cutting"])
def test_the_solved_model_holds_the_answer_and_its_duals(formulation):
    """Total time is 31 + (y − 1)²/2 and revenue y(9 − y)/2, so at y = ½ the dual is −½ / 4."""
    model = sb.build("two-arc", formulation)
    model.cap = pyo.Constraint(expr=model.revenue <= 2.125)
    result = sb.solve(model)
    solved = result.model
    assert [solved.price[1].value, solved.flow[1].value] == approx([0.5, 4.25], abs=1e-4)
    assert pyo.value(solved.objective) == approx(result.objective, rel=1e-12)
    assert solved.dual[solved.cap] == approx(-0.125, abs=1e-3)
    assert model.component("dual") is None


def test_the_model_is_no_part_of_a_saved_result(tmp_path):
    result = sb.solve("nine-node", method="kkt", out=tmp_path)
    assert pyo.value(result.model.total_time) == approx(result.total_time, rel=1e-10)
    for copy in (sb.Result.load(tmp_path), pickle.loads(pickle.dumps(result))):
        assert copy == result and copy.model is None
    assert sb.solve("two-arc").model is None
    assert sb.solve("two-link", method="milp").model.choose["2", 1.5].value == 1


def test_a_price_answers_to_its_links_number():
    model = sb.build("nine-node").clone()
    assert model.price[11] is model.price["11"] and 11 in model.price and 1 not in model.price
    model.price[11] = 2
    assert pyo.value(model.toll[11]) == approx(2)


def test_a_registered_formulation(monkeypatch):
    monkeypatch.setattr("secondbest.solvers.build.REGISTERED", {})
    sb.register_formulation("slacks", with_slacks)
    assert sb.build("two-arc", "slacks").component("slack") is not None
    assert sb.solve("two-arc", model="slacks").tolls == approx({1: 1}, abs=1e-4)
    with pytest.raises(sb.InputError, match="choose another name"):
        sb.register_formulation("kkt", with_slacks)


@pytest.mark.parametrize(
    ("source", "name", "message"),
    [
        (None, ":build", "cannot be read"),
        ("def build(problem): ...", "", "name a function.*its functions are build"),
        ("def build(problem): ...", ":biuld", "did you mean 'build'"),
        ("def build(problem): ...", ":build", "must return a model.*gave nothing"),
        ("def build(problem, more): ...", ":build", "must take one argument, the problem"),
        ("\ndef build(problem)", ":build", "mine.py, line 2: SyntaxError"),
        ("import sys\nsys.exit(0)", ":build", "mine.py, line 2: SystemExit"),
        (
            "import pyomo.environ as pyo\nfrom secondbest.models.kkt import build_kkt\n"
            "def build(problem):\n    m = build_kkt(problem)\n"
            "    m.c = pyo.Constraint([1], rule=lambda m, a: m.flow[99] <= 1)",
            ":build",
            "mine.py, line 5: KeyError.*99",
        ),
    ],
)
def test_a_fault_in_the_file_is_one_line(source, name, message, cli, tmp_path):
    if source is not None:
        (tmp_path / "mine.py").write_text(source)
    with pytest.raises(sb.InputError, match=message):
        sb.solve("two-arc", model=f"{tmp_path / 'mine.py'}{name}")
    ran = cli("solve", "two-arc", "--model", f"{tmp_path / 'mine.py'}{name}")
    assert (ran.code, ran.out, ran.err.count("\n")) == (2, "", 1)


def test_a_file_may_print_and_import_its_neighbours(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", list(sys.path))
    shutil.copy(ROOT / "models" / "kkt.py", tmp_path / "my_kkt_blocks.py")
    text = "from my_kkt_blocks import build_kkt\r\nprint('héllo')\r\n"
    (tmp_path / "mine.py").write_bytes(text.encode("utf-8-sig"))
    ran = cli("solve", "two-arc", "--model", tmp_path / "mine.py:build_kkt", "--json")
    assert ran.json["total_time"] == approx(31) and "héllo" in ran.err


@pytest.mark.parametrize(
    "table",
    [
        '[solve]\nmethod = "{file}:run"',
        '[solve]\nmodel = "{file}:run"',
        '[compare]\nmethods = ["{file}:run"]',
    ],
)
def test_a_study_cannot_name_code(table, tmp_path):
    file, study = tmp_path / "code.py", sb.init(tmp_path / "study")
    file.write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    head = study.read_text().partition("[solve]")[0]
    study.write_text(f"{head}\n{table.format(file=file.as_posix())}\n")
    with pytest.raises(sb.InputError, match=r"method should be|unknown key"):
        (sb.compare if "compare" in table else sb.solve)(study)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sb.solve("two-arc", model="system-optimum"), "use solve_model"),
        (lambda: sb.solve(pyo.ConcreteModel()), "blocks.new_model"),
        (lambda: sb.solve("two-arc", model=SCHOLTES, method="cutting"), "by method 'kkt'"),
        (lambda: sb.solve("two-arc", model=SCHOLTES, band=1), "band; .*'simplex' without a model"),
        (lambda: sb.solve("two-arc", model=lambda _: sb.build("nine-node")), "that it is given"),
        (lambda: sb.solve("two-arc", method="direct"), "needs a model"),
        (lambda: sb.build("two-arc", SCHOLTES, tolls="1=1"), "only the problem, not 'tolls'"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(sb.InputError, match=message):
        call()


def test_the_cutting_plane_example(capsys):
    found = runpy.run_path(str(ROOT / "examples" / "cutting_plane.py"))
    assert found["best"].objective == approx(NINE_NODE, rel=1e-4)
    assert found["relaxed"] == approx(NINE_NODE, rel=1e-4)


def test_the_example_of_tradable_credits():
    """The best toll of 1 on 4 vehicles must equal the worth of 3.5 credits."""
    result = sb.solve("two-arc", model=f"{ROOT / 'examples' / 'tradable_credits.py'}:build")
    assert (result.total_time, result.model.credit_price.value) == approx((31, 4 / 3.5), 1e-3)


@pytest.mark.slow
def test_the_example_of_competing_operators(capsys):
    """The best replies are p = (9 + q) / 2 and q = (5 + p) / 2."""
    found = runpy.run_path(str(ROOT / "examples" / "competing_operators.py"))
    assert found["tolls"] == approx({1: 23 / 3, 2: 19 / 3}, abs=0.01)
