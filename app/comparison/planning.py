"""The rows of a comparison, and which of them would be refused."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from secondbest.data.capabilities import SOLVER_OPTIONS
from secondbest.data.errors import InputError, SolverError
from secondbest.data.instance import Instance
from secondbest.data.labels import distinct
from secondbest.data.schema.options import Options, flag
from secondbest.data.validation import validated
from secondbest.loading import Opened
from secondbest.loading.options import study_options
from secondbest.models.blocks import Model
from secondbest.solvers import build
from secondbest.solvers.backends import gateway
from secondbest.solvers.backends.solver import Solver
from secondbest.solvers.lower_level.baseline import Baseline
from secondbest.solvers.lower_level.choice import lower_level_for, require_applicable
from secondbest.solvers.methods import choice, registry
from secondbest.solvers.run import Method
from secondbest.solvers.runtime.budget import Budget, OutOfTime
from secondbest.solvers.solve import builder_for
from secondbest.solvers.upper_level.interface import UpperLevel

_ROW_SECONDS = 300
Source = str | build.CustomBuilder


@dataclass(frozen=True)
class Entrants:
    """What is compared, each with its name. None leaves the choice to each study."""

    models: list[tuple[str, Source]]
    methods: list[tuple[str, Method | None]] | None
    solvers: list[str] | None


@dataclass
class Entry:
    """One row. `verdict` holds its status and message if it needs no run."""

    problem: Instance
    name: str
    options: Options
    method: Method | None = None
    model: str | None = None
    source: Source | None = None
    verdict: dict[str, str] = field(default_factory=dict)

    @property
    def heading(self) -> dict[str, Any]:
        """The cells that say which run this row is."""
        method, solver = self.options.method, self.options.solver
        return {"problem": self.name, "method": method, "model": self.model, "solver": solver}


def entries(
    problems: list[Opened], entrants: Entrants, given: dict[str, Any], budget: Budget
) -> list[Entry]:
    """List a row for each problem, method or model, and solver."""
    names = distinct([opened.problem.name for opened in problems])
    all_rows: list[Entry] = []
    for opened, name in zip(problems, names, strict=True):
        options = study_options(opened, given, without={"method", "solver", "out"})
        shared = options.model_dump(exclude_defaults=True, exclude={"jobs", "scheduler", "out"})
        shared.setdefault("time_limit", _ROW_SECONDS)
        solvers, screening = _solvers(opened, entrants), _Screening(opened.problem, options, budget)
        rows = [
            row
            for entry in _without_options(opened, name, entrants)
            for row in screening.with_solvers(entry, shared, solvers)
        ]
        if not rows:
            raise InputError("name at least one method to compare")
        for option in [*shared, *(["solver"] if solvers else [])]:
            if not any(option in row.options.given() for row in rows):
                raise InputError(f"none of these methods has a use for {flag(option)}")
        all_rows += rows
    return all_rows


def _solvers(opened: Opened, entrants: Entrants) -> list[str]:
    """List the solvers to compare: those that were given, or else the study's."""
    if entrants.solvers is not None:
        return entrants.solvers
    for solver in opened.study.compare.solvers if opened.from_file else ():
        gateway.require_registered(solver, "--solvers")
    return list(dict.fromkeys(opened.study.compare.solvers))


def _without_options(opened: Opened, name: str, entrants: Entrants) -> Iterator[Entry]:
    """Yield one problem's rows, before they get their options and solvers."""
    methods, models = entrants.methods, entrants.models
    if methods is None:
        listed = [] if models else dict.fromkeys(opened.study.compare.methods)
        methods = [(method, registry.named(method)) for method in listed]
    for label, (_, method) in zip(distinct([m[0] for m in methods]), methods, strict=True):
        yield Entry(opened.problem, name, Options(method=label), method)
    for label, (_, source) in zip(distinct([m[0] for m in models]), models, strict=True):
        yield Entry(opened.problem, name, Options(), None, label, source)


class _Screening:
    """Asks of one problem's rows what `solve` would, so that a refusal costs no process."""

    def __init__(self, problem: Instance, options: Options, budget: Budget) -> None:
        self._problem, self._options = problem, options
        self._upper_level = cache(
            lambda: UpperLevel(
                lower_level_for(problem, Baseline.of(problem, budget), options, budget=budget)
            )
        )

    def with_solvers(
        self, entry: Entry, shared: dict[str, Any], solvers: list[str]
    ) -> Iterator[Entry]:
        """Yield a row for each solver that it can take, with the options that it reads."""
        model, name = None, entry.options.method
        if entry.source is not None:
            try:
                model = build.to_solve(entry.source, self._problem, self._options)
                entry.method = choice.for_model(model, None)
                name = entry.method.name
            except InputError as error:
                entry.verdict = {"status": "refused", "message": str(error)}
        # A model that was refused still gets a row for each solver.
        taken: Collection[str] = SOLVER_OPTIONS if entry.verdict else ()
        if entry.method:
            taken = entry.method.capability.options
        options_taken = {
            k: v for k, v in shared.items() if k in taken or k not in registry.METHOD_OPTIONS
        }
        for solver in solvers if solvers and "solver" in taken else [None]:
            options = validated(Options, options_taken | {"method": name, "solver": solver})
            row = replace(entry, options=options)
            row.verdict = row.verdict or self._verdict(row, model)
            yield row

    def _verdict(self, entry: Entry, model: Model | None) -> dict[str, str]:
        """Return the status and message of a row that cannot run, or nothing if it can."""
        options, failure = entry.options, "missing"
        builder = builder_for(self._problem, options, entry.method) if model is None else None
        try:
            if options.solver:
                Solver.of(options, options.solver)
            failure = "failed"
            require_applicable(self._problem, options)
            model = builder(self._problem, options) if builder else model
            choice.choose(self._upper_level(), options, model, entry.method)
        except InputError as error:
            return {"status": "refused", "message": str(error)}
        except SolverError as error:
            return {"status": failure, "message": str(error)}
        except OutOfTime:
            pass
        return {}
