"""Ipopt and POUNCE as programs: finding one that starts, and running it on an .nl file."""

import os
import re
import shutil
import subprocess
import sysconfig
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from secondbest.data.errors import SolverError
from secondbest.solvers.backends.nl import written
from secondbest.solvers.backends.outcome import Ending, Outcome
from secondbest.solvers.runtime import processes
from secondbest.solvers.runtime.budget import Budget

# By the hundreds digit of AMPL's result code.
_ENDINGS: dict[int, Ending] = {0: "local", 1: "local", 2: "infeasible", 4: "limit"}


def find(name: str) -> str | None:
    """Find the first program of this name that starts: on PATH, beside Python, or from IDAES."""
    environment = os.environ
    # POUNCE's script on PATH starts Python for every solve; the program in its package does not.
    package = find_spec("pounce") if name == "pounce" else None
    folders = [
        package and package.origin and Path(package.origin).parent / "bin",
        environment.get("PATH", ""),
        sysconfig.get_path("scripts"),
        environment.get("IDAES_DATA") and Path(environment["IDAES_DATA"], "bin"),
        Path.home() / ".idaes" / "bin",
        environment.get("LOCALAPPDATA") and Path(environment["LOCALAPPDATA"], "idaes", "bin"),
    ]
    programs = (shutil.which(name, path=str(folder)) for folder in folders if folder)
    return next((program for program in programs if program and _starts(program)), None)


def solve(
    model: pyo.ConcreteModel,
    name: str,
    program: str,
    budget: Budget,
    options: Mapping[str, Any],
    tee: bool = False,
) -> Outcome:
    """Run the program on the model as an .nl file, and load its solution."""
    with written(model) as file:
        file.require_continuous(name)
        limit = {"max_cpu_time": budget.seconds} if budget.seconds else {}
        settings = [f"{key}={value}" for key, value in {**options, **limit}.items()]
        printed, answer = file.path.with_suffix(".log"), file.path.with_suffix(".sol")
        command = [program, str(file.path), "-AMPL", *settings]
        with_grace = budget.with_grace(budget.grace + 1)
        processes.run(command, printed, with_grace, _environment(program), file.path.parent, tee)
        log = printed.read_text("utf-8", errors="replace")
        if not answer.exists() and budget.spent:
            return Outcome("limit", name)
        try:
            with answer.open() as text:
                solution = parse_asl_sol_file(text)
        except Exception:
            last = log.strip().splitlines()[-1:] or ["it printed nothing"]
            raise SolverError(f"{name} left no solution: {last[0][:200]}") from None
    if (ending := _ENDINGS.get(solution.solve_code // 100)) is None:
        raise SolverError(f"{name} failed: {' '.join(solution.message.split())[:200]}")
    counted = re.search(r"Number of Iterations\.*:\s*(\d+)", log)
    usable = ending != "infeasible" and solution.primals
    objective = file.load(solution.primals, solution.duals or ()) if usable else None
    return Outcome(ending, name, objective, iterations=int(counted[1]) if counted else None)


@cache
def _starts(program: str) -> bool:
    """Say whether the program runs at all, and warn if it does not."""
    try:
        ran = subprocess.run(
            [program, "--version"],
            env=_environment(program),
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=20,
        )
        cause = ran.stderr.decode(errors="replace").strip() or f"exit code {ran.returncode}"
        if ran.returncode == 0:
            return True
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = str(error)
    warnings.warn(f"{program} does not start, so it is not used: {cause[:200]}", stacklevel=2)
    return False


def _environment(program: str) -> dict[str, str]:
    """Return an environment with the program's folder, where IDAES keeps its libraries."""
    folders = [os.environ.get("LD_LIBRARY_PATH"), str(Path(program).parent)]
    return {**os.environ, "LD_LIBRARY_PATH": os.pathsep.join(filter(None, folders))}
