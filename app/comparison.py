"""Methods by solvers on one problem. Each row has a process of its own, which can be killed."""

import json
import os
import sys
import tempfile
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

import cloudpickle

from secondbest import loading
from secondbest.data.errors import InputError, SolverError
from secondbest.data.files import (
    read_bytes,
    require_absent,
    require_output_folder,
    write_atomically,
    write_together,
)
from secondbest.data.options import Options, Strict, flag, validated
from secondbest.data.problem import Problem
from secondbest.report import spreadsheets
from secondbest.solvers import gateway
from secondbest.solvers import solve as solving
from secondbest.solvers.criteria.baseline import load_kernels
from secondbest.solvers.methods.registry import METHODS, OWN_OPTIONS
from secondbest.solvers.runtime import processes
from secondbest.solvers.runtime.budget import Budget, interruptible
from secondbest.solvers.runtime.executor import executor

_ROW_SECONDS = 300
# A row that has not answered this long after its limit is stuck, and is killed.
_OVERRUN_SECONDS = 20


class Row(Strict):
    """`status` is a result's, or else says why there is none."""

    problem: str
    method: str
    solver: str | None = None
    status: Literal["optimal", "local", "limit", "missing", "refused", "failed"]
    objective: float | None = None
    relative_gap: float | None = None
    iterations: int | None = None
    seconds: float | None = None
    message: str | None = None


class Comparison(Strict):
    """The verified outcome of each method with each solver."""

    format: Literal[1] = 1
    rows: list[Row]

    def to_frame(self) -> Any:
        import pandas as pd

        return pd.DataFrame([row.model_dump() for row in self.rows])

    def to_csv(self) -> str:
        return spreadsheets.to_csv([row.model_dump() for row in self.rows])

    def to_json(self) -> str:
        return json.dumps(self.model_dump())


def compare(
    problem: Any,
    methods: str | Iterable[str] | None = None,
    solvers: str | Iterable[str] | None = None,
    *,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Comparison:
    """`time_limit` is for each row. A method that needs no solver gets one row.

    Other keywords are those of `solve`. A method's option goes to the methods that use it.
    """
    running = {"time_limit": time_limit, "jobs": jobs, "scheduler": scheduler, "out": out}
    changes, given = loading.split_keywords(keywords | running)
    if singular := given.keys() & {"method", "solver"}:
        raise InputError(f"compare takes '{min(singular)}s', not '{min(singular)}'")
    opened = loading.open_problem(problem, changes)
    options = loading.study_options(opened, given, without={"solver", "out"})
    spec = opened.study.compare
    if solvers is None and opened.from_file:
        for solver in spec.solvers:
            gateway.require_registered(solver, "--solvers")
    items = _rows(options, _names(methods, spec.methods), _names(solvers, spec.solvers))
    if out is not None:
        _require_own_files(Path(out))
    folder = None if out is None else Path(out) / "progress" / opened.problem.fingerprint[:16]
    load_kernels()
    with interruptible(None) as budget, executor(options.jobs, options.scheduler, folder) as pool:
        answers = pool.map(_in_own_process, opened.problem, items, budget)
        if not budget.spent:
            pool.forget()
    rows = [
        Row.model_validate(
            {"problem": opened.problem.name, "method": item["method"], "solver": item.get("solver")}
            | (answer or _STOPPED)
        )
        for item, answer in zip(items, answers, strict=True)
    ]
    comparison = Comparison(rows=rows)
    if out is not None:
        _require_own_files(Path(out))
        write_together(_files(comparison, Path(out)))
    return comparison


def _files(comparison: Comparison, folder: Path) -> dict[Path, str | bytes]:
    return {
        folder / "compare.json": comparison.to_json() + "\n",
        folder / "compare.csv": spreadsheets.encoded(comparison.to_csv()),
    }


def _require_own_files(folder: Path) -> None:
    """An earlier comparison may be replaced, but no file of the user's."""
    saved, table = folder / "compare.json", folder / "compare.csv"
    require_output_folder(folder)
    own = []
    with suppress(InputError, ValueError):
        earlier = Comparison.model_validate_json(read_bytes(saved))
        own.append(saved)
        if read_bytes(table) == _files(earlier, folder)[table]:
            own.append(table)
    require_absent(path for path in (saved, table) if path not in own)


_STOPPED = {"status": "limit", "message": "stopped before it gave an answer"}


def _names(given: str | Iterable[str] | None, default: list[str]) -> list[str]:
    names = default if given is None else given.split(",") if isinstance(given, str) else given
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))


def _rows(options: Options, names: list[str], solvers: list[str]) -> list[dict[str, Any]]:
    """Each row's options."""
    if not names:
        raise InputError("name at least one method to compare")
    shared = options.model_dump(
        exclude_defaults=True, exclude={"method", "solver", "jobs", "scheduler", "out"}
    )
    shared.setdefault("time_limit", _ROW_SECONDS)
    rows: list[dict[str, Any]] = []
    for name in names:
        validated(Options, {"method": name})
        own = METHODS[name].options if name != "auto" else []
        row = {k: v for k, v in shared.items() if k in own or k not in OWN_OPTIONS}
        with_solvers = [row | {"solver": solver} for solver in solvers if "solver" in own]
        rows += [entry | {"method": name} for entry in with_solvers or [row]]
    for option in [*shared, *["solver"] * bool(solvers)]:
        if not any(option in row for row in rows):
            raise InputError(f"none of these methods has a use for {flag(option)}")
    return rows


def _in_own_process(problem: Problem, options: dict[str, Any], budget: Budget) -> dict[str, Any]:
    started, allowed = time.time(), budget.within(options["time_limit"] + _OVERRUN_SECONDS)
    with tempfile.TemporaryDirectory(prefix="secondbest-") as name:
        folder = Path(name)
        (folder / "task").write_bytes(cloudpickle.dumps((problem, options)))
        command = [sys.executable, "-P", "-m", __name__, name, str(os.getpid())]
        # The row must find the modules that this process found, such as a user's cost function.
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        code = processes.run(command, folder / "log", allowed.with_grace(3), environment, None)
        if (folder / "answer").exists():
            return dict(json.loads((folder / "answer").read_text()))
        last = (folder / "log").read_text(errors="replace").strip().splitlines()[-1:]
    crash = {"status": "failed", "message": last[0] if last else f"exit code {code}"}
    return (_STOPPED if code is None else crash) | {"seconds": time.time() - started}


def _answer(problem: Problem, options: Options) -> dict[str, Any]:
    status = "missing"
    try:
        if options.solver:
            gateway.require(options.solver)
        status = "failed"
        result = solving.solve(problem, options)
    except (InputError, SolverError) as error:
        return {
            "status": "refused" if isinstance(error, InputError) else status,
            "message": str(error),
        }
    kept = {"status", "objective", "relative_gap", "iterations", "seconds"}
    return result.model_dump(include=kept) | {"solver": options.solver or result.solver}


if __name__ == "__main__":
    place = Path(sys.argv[1])
    processes.end_with(int(sys.argv[2]))
    task_problem, task_options = cloudpickle.loads((place / "task").read_bytes())
    write_atomically(place / "answer", json.dumps(_answer(task_problem, Options(**task_options))))
