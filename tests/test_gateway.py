import pyomo.environ as pyo
import pytest
from pytest import approx

import secondbest as sb
from secondbest.solvers.backends import executables


def parabola():
    """max −(x − 3)² subject to x ≤ 1 is −4, with the multiplier 4."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-10, 10), initialize=0)
    model.cap = pyo.Constraint(expr=model.x <= 1)
    model.objective = pyo.Objective(expr=-((model.x - 3) ** 2), sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    model.scaling_factor.update([(model.x, 10), (model.cap, 5), (model.objective, 0.1)])
    return model


def script(folder, body):
    folder.mkdir(exist_ok=True)
    (folder / "ipopt").write_text(f"#!/bin/sh\n{body}\n")
    (folder / "ipopt").chmod(0o755)


@pytest.fixture
def no_ipopt(monkeypatch, tmp_path):
    for name in ("PATH", "HOME", "IDAES_DATA"):
        monkeypatch.setenv(name, str(tmp_path))


@pytest.mark.parametrize(
    ("solver", "status"), [("ipopt_embedded", "local"), ("pounce", "local"), ("scip", "optimal")]
)
def test_values_come_back_unscaled(solver, status):
    outcome = sb.solve_model(model := parabola(), solver)
    assert (outcome.status, outcome.objective) == (status, approx(-4, abs=1e-6))
    assert model.x.value == approx(1, abs=1e-6)


@pytest.mark.parametrize("solver", ["ipopt_embedded", "pounce", "highs"])
def test_duals_come_back_unscaled(solver):
    model = parabola()
    model.objective.expr = 4 * model.x
    sb.solve_model(model, solver)
    assert model.dual[model.cap] == approx(4, abs=1e-5)


def test_highs_solves_a_convex_qp():
    model = sb.build("two-arc", "system-optimum")
    assert sb.solve_model(model, "highs").objective == approx(31)


@pytest.mark.parametrize("solver", ["ipopt_embedded", "pounce", "highs", "scip"])
def test_infeasibility_is_reported(solver):
    model = parabola()
    model.objective.expr = model.x
    model.floor = pyo.Constraint(expr=model.x >= 2)
    outcome = sb.solve_model(model, solver)
    assert (outcome.status, outcome.objective) == ("infeasible", None)


def test_the_embedded_ipopt_is_a_pyomo_solver():
    sb.list_solvers()
    assert pyo.check_optimal_termination(pyo.SolverFactory("ipopt_embedded").solve(m := parabola()))
    assert m.x.value == approx(1, abs=1e-6)


@pytest.mark.parametrize("solver", ["ipopt", "scip"])
def test_an_untransformed_complementarity_is_refused(solver):
    with pytest.raises(sb.InputError, match="complementarity route_choice"):
        sb.solve_model(sb.build("two-arc", "mpec"), solver)


def test_ipopt_is_not_given_integers():
    with pytest.raises(sb.InputError, match="integer variables"):
        sb.solve_model(sb.build("braess", "band-range"), "ipopt")


@pytest.mark.posix
def test_a_program_in_the_idaes_folder_is_used(no_ipopt, tmp_path):
    pounce, called = executables.find("pounce"), tmp_path / "called"
    script(tmp_path / "bin", f'echo "$@" >> "{called}"; exec "{pounce}" "$@"')
    assert sb.solve_model(parabola(), "ipopt").objective == approx(-4, abs=1e-6)
    assert "-AMPL" in called.read_text()


@pytest.mark.posix
def test_a_program_that_does_not_start_gets_one_warning(no_ipopt, tmp_path):
    script(tmp_path, "echo 'libgfortran.so.5: cannot open' >&2; exit 127")
    with pytest.warns(UserWarning, match="libgfortran") as caught:
        assert sb.solve("two-arc", method="kkt").total_time == approx(31)
    assert len(caught) == 1


@pytest.mark.posix
def test_a_program_that_fails_gives_exit_3(no_ipopt, tmp_path, cli):
    script(tmp_path, '[ "$1" = --version ] || { echo out of luck; exit 1; }')
    ran = cli("solve", "two-arc", "--method", "kkt")
    assert (ran.code, ran.err) == (3, "error: ipopt left no solution: out of luck\n")


@pytest.mark.parametrize(("method", "solves"), [("kkt", 1), ("gap", 1), ("cutting", 4)])
@pytest.mark.posix
def test_a_program_that_dies_on_the_way_says_so(no_ipopt, tmp_path, method, solves):
    pounce, count = executables.find("pounce"), tmp_path / "count"
    count.write_text("0\n")
    counted = f'read n < "{count}"; echo $((n + 1)) > "{count}"; [ $n -lt {solves} ] || exit 1'
    script(tmp_path, f'[ "$1" = --version ] || {{ {counted}; }}; exec "{pounce}" "$@"')
    result = sb.solve("nine-node", method=method)
    assert result.status == "limit" and "ipopt left no solution" in " ".join(result.notes)
