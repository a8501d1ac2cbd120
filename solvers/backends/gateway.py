"""The one interface to solvers. It runs one within a budget, checks its end, and loads values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import metadata
from typing import Any

import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from secondbest.data.errors import InputError, SolverError, suggestion
from secondbest.solvers.backends import by_name, embedded, executables, highs_model, scip
from secondbest.solvers.backends.outcome import Outcome
from secondbest.solvers.runtime.budget import UNLIMITED, Budget

Settings = Mapping[str, Any]

_ALIASES = {"scip_direct": "scip", "appsi_highs": "highs"}
_BUILT_IN = ("ipopt", embedded.NAME, "highs", "scip")
# Ipopt relaxes bounds by default, and a slightly negative flow has no fractional power.
_IPOPT = {"bound_relax_factor": 0.0, "mu_strategy": "adaptive"}
_GET_POUNCE = "pip install pyomo-pounce"
_GET_IPOPT = "put ipopt on PATH, or: pip install idaes-pse && idaes get-extensions"


@dataclass(frozen=True)
class SolverInfo:
    """One line of `secondbest solvers`. `detail` says where it was found, or how to get it."""

    name: str
    solves: str
    available: bool
    detail: str


def catalogue() -> list[SolverInfo]:
    """List the solvers that the package knows, and whether each is installed."""
    ipopt, pounce = executables.find("ipopt"), executables.find("pounce")

    def wheel(package: str) -> str:
        return f"{package} {metadata.version(package)}"

    return [
        SolverInfo("ipopt", "NLP", True, ipopt or f"the embedded one; for a program, {_GET_IPOPT}"),
        SolverInfo(embedded.NAME, "NLP", by_name.available(embedded.NAME), wheel("casadi")),
        SolverInfo("pounce", "NLP", pounce is not None, pounce or _GET_POUNCE),
        SolverInfo("highs", "LP, MILP, convex QP", True, wheel("highspy")),
        SolverInfo("scip", "global NLP and MINLP", True, wheel("pyscipopt")),
    ]


def require(solver: str) -> str:
    """Return the solver's usual name. Raises SolverError if it is not installed."""
    name = _ALIASES.get(solver.lower(), solver.lower())
    if name == "pounce" and executables.find(name) is None:
        raise SolverError(f"solver 'pounce' is not installed; {_GET_POUNCE}")
    if name in (*_BUILT_IN, "pounce"):
        return name
    if not by_name.available(solver):
        hint = suggestion(name, (*_BUILT_IN, "pounce")) or "; `secondbest solvers` lists some"
        raise SolverError(f"solver '{solver}' is not installed or not known to Pyomo{hint}")
    return solver


def require_registered(solver: str, flag: str) -> None:
    """Refuse a solver that a study names, unless Pyomo has it registered.

    Pyomo takes a name that it does not know for the path of a program, and runs that.
    """
    name = _ALIASES.get(solver.lower(), solver.lower())
    # Pyomo's names with an underscore in front are internal, and one of them is a web service.
    if name not in (*_BUILT_IN, "pounce") and (solver not in pyo.SolverFactory or solver[0] == "_"):
        hint = suggestion(name, (*_BUILT_IN, "pounce"))
        raise InputError(
            f"a study may name only a registered solver, and '{solver}' is not one{hint}; to run "
            f"it as a program, give it with {flag}"
        )


def solve(
    model: pyo.ConcreteModel,
    solver: str,
    budget: Budget = UNLIMITED,
    options: Mapping[str, Settings] | None = None,
    tee: bool = False,
) -> Outcome:
    """Solve the model with the named solver, and load its values.

    `options` has settings by solver. Those under "ipopt" serve all that speak its protocol.
    """
    if conditions := list(model.component_data_objects(Complementarity, active=True)):
        raise InputError(
            f"the complementarity {conditions[0].name} would be misread by a solver; first "
            "apply Pyomo's transformation 'mpec.simple_nonlinear' or 'mpec.simple_disjunction'"
        )
    if len(list(model.component_data_objects(pyo.Objective, active=True))) > 1:
        raise InputError("the model has several active objectives; deactivate all but one")
    name, options = require(solver), options or {}
    settings = options.get(name, {})
    if name in ("ipopt", embedded.NAME, "pounce"):
        settings = {**_IPOPT, **options.get("ipopt", {}), **settings}
        if name != embedded.NAME and (program := executables.find(name)):
            return executables.solve(model, name, program, budget, settings, tee)
        return replace(embedded.solve(model, budget, settings, tee), solver=name)
    if name == "scip":
        return scip.solve(model, budget, settings, tee)
    if name == "highs":
        try:
            linear = highs_model.LinearProgram(model, settings)
        except highs_model.NotLinear:
            return by_name.solve(model, name, budget, settings, tee)
        return linear.solve(budget, tee)
    return by_name.solve(model, name, budget, settings, tee)


def solved(
    model: pyo.ConcreteModel,
    solver: str,
    budget: Budget = UNLIMITED,
    options: Mapping[str, Settings] | None = None,
) -> Outcome:
    """Do the same as `solve`, but raise SolverError if the solver leaves no point."""
    return require_point(model, solve(model, solver, budget, options))


def require_point(model: pyo.ConcreteModel, outcome: Outcome) -> Outcome:
    """Return the outcome, or raise SolverError if it left no point in the model."""
    if outcome.objective is None:
        cause = "found it infeasible" if outcome.status == "infeasible" else "ran out of time"
        raise SolverError(f"{outcome.solver} gave no solution to '{model.local_name}': it {cause}")
    return outcome
