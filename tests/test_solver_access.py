"""A solver's log and options, and models as files for other solvers."""

import json
import subprocess
import sys

import casadi
import highspy
import pandas as pd
import pyscipopt
import pytest
from pytest import approx

import secondbest as sb

ONE_SOLVE = ["--method=mpec", "--transformation=simple_disjunction", "--max-toll=5"]
CASES = {
    "ipopt_embedded": (["two-arc", "--method=kkt"], "Number of Iterations"),
    "pounce": (["two-arc", "--method=kkt"], "Number of Iterations"),
    "scip": (["two-arc", *ONE_SOLVE], "SCIP Status"),
    "highs": (["two-link", "--method=milp"], "Solving report"),
}


@pytest.mark.parametrize("solver", CASES)
def test_the_log_is_shown_only_with_tee_and_never_in_json(solver, cli):
    arguments, sign = CASES[solver]
    quiet = cli("solve", *arguments, "--solver", solver)
    assert quiet.code == 0 and sign not in quiet.out + quiet.err
    assert sign in cli("solve", *arguments, "--solver", solver, "--tee").out
    ran = cli("solve", *arguments, "--solver", solver, "--tee", "--json")
    assert sign in ran.err and ran.json["solver"] == solver and "tee" not in ran.json["options"]


@pytest.mark.slow
@pytest.mark.parametrize("solver", CASES)
def test_a_piped_log_stays_out_of_json(solver):
    """In a process of its own, since solvers write past Python to the file descriptors."""
    arguments, sign = CASES[solver]
    command = [sys.executable, "-m", "secondbest", "solve", *arguments, "--solver", solver]
    ran = subprocess.run([*command, "--tee", "--json"], capture_output=True, text=True, check=True)
    assert sign in ran.stderr and json.loads(ran.stdout)["solver"] == solver


def test_a_method_without_a_solver_shows_its_steps(cli):
    out = cli("solve", "two-arc", "--tee").out
    assert out.startswith("step 1: objective 31") and "sensitivity" in out


@pytest.mark.parametrize("solver", ["ipopt_embedded", "pounce"])
def test_options_override_the_methods_own(solver, cli):
    flags = ["--solver-option=max_iter=2", "--solver-option", "mu_strategy = monotone"]
    found = cli("solve", "nine-node", "--method=kkt", "--solver", solver, *flags, "--json").json
    assert found["options"]["solver_options"] == {"max_iter": 2, "mu_strategy": "monotone"}
    assert found["solver_iterations"] == 2 * found["outer_iterations"] == found["iterations"]


@pytest.mark.parametrize("solver", CASES)
def test_an_unknown_option_is_named(solver, cli):
    ran = cli("solve", *CASES[solver][0], "--solver", solver, "--solver-option=nonesuch=1")
    assert (ran.code, ran.out) == (2, "")
    assert ran.err == f"error: {solver} does not take the option nonesuch=1\n"


def test_options_that_cannot_be_used(cli, tmp_path):
    assert "KEY=VALUE" in cli("solve", "two-arc", "--solver-option=tol").err
    assert "--solver-option" in cli("first-best", "two-arc", "--solver-option=a=1").err
    study = sb.init(tmp_path)
    head = study.read_text().partition("[solve]")[0]
    study.write_text(f'{head}\n[solve]\nsolver_options = {{ output_file = "x" }}\n')
    assert "give them with --solver-option" in cli("solve", study).err


def test_an_nl_file_solves_elsewhere_in_the_users_units(cli, tmp_path):
    ran = cli("export", "nine-node", tmp_path / "m.nl", "--model=system-optimum")
    assert ran.code == 0 and "flow[11]" in (tmp_path / "m.col").read_text().split()
    assert "conservation[1,3]" in (tmp_path / "m.row").read_text().split()
    program = casadi.NlpBuilder()
    (tmp_path / "bare.nl").write_text(
        "".join(f"{line.partition('#')[0]}\n" for line in (tmp_path / "m.nl").open())
    )
    program.import_nl(str(tmp_path / "bare.nl"))
    bounds = {"lbx": program.x_lb, "ubx": program.x_ub, "lbg": program.g_lb, "ubg": program.g_ub}
    found = casadi.nlpsol("m", "ipopt", program)(x0=program.x_init, **bounds)
    assert float(found["f"]) == approx(2253.918, abs=1e-3)


@pytest.mark.parametrize("kind", ["nl", "lp", "mps"])
def test_scip_reads_the_toll_problem(kind, tmp_path):
    file, *_ = sb.export("two-arc", tmp_path / f"m.{kind}", max_toll=5, relaxation=1e-6)
    scip = pyscipopt.Model()
    scip.readProblem(str(file))
    scip.optimize()
    names = {variable.name for variable in scip.getVars()}
    assert scip.getObjVal() == approx(31, abs=1e-3) and names & {"flow_1", "flow[1]"}


@pytest.mark.parametrize("kind", ["lp", "mps"])
def test_highs_reads_a_linear_model(kind, tmp_path):
    model = sb.build("grid", "equilibrium-set", tolls={"1:2": 0.5}, risk="averse")
    highs = highspy.Highs()
    highs.readModel(str(sb.export(model, tmp_path / f"m.{kind}")[0]))
    highs.run()
    assert highs.getObjectiveValue() == approx(9.75)


@pytest.mark.parametrize("kind", ["lp", "gms"])
def test_ids_that_differ_only_in_punctuation_or_case_stay_apart(kind, tmp_path):
    ids = ["a b", "a_b", "A-B", "Straße;\n*", "x" * 300]
    links = pd.DataFrame({"id": ids, "from": 1, "to": 2, "free_flow_time": 1, "slope": 1})
    trips = pd.DataFrame({"from": [1], "to": [2], "trips": [5]})
    (file,) = sb.export(links, tmp_path / f"m.{kind}", trips=trips, model="mpec")
    words = set(file.read_text("ascii").replace(";", " ").split())
    assert {"flow_a_b", "flow_a_b__2", "flow_A_B__3", "flow_Stra_e_n"} <= words


def test_complementarities_stay_whole_in_an_nl_file(tmp_path):
    file, *_ = sb.export("nine-node", tmp_path / "m.nl", model="mpec")
    ranges = file.read_text().partition("\nr\t")[2].partition("\nb\t")[0]
    assert ranges.count("\n5 ") == len(sb.build("nine-node").arcs)


@pytest.mark.parametrize(
    ("name", "message"), [("m.lp", "neither linear nor quadratic.*.nl"), ("m.txt", "must end in")]
)
def test_a_refused_export_leaves_the_old_file(name, message, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(sb.InputError, match=message):
        sb.export("nine-node", tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
