"""Problems by methods or models, by solvers. Each row has a process, which can be killed."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from secondbest import extending, loading
from secondbest.comparison import planning, running
from secondbest.data.errors import InputError
from secondbest.loading.options import split_keywords, study_options
from secondbest.loading.sources import several
from secondbest.report import tabled
from secondbest.solvers.engine.assignment import peak_bytes
from secondbest.solvers.lower_level.baseline import load_kernels
from secondbest.solvers.results.comparison import Comparison, Row
from secondbest.solvers.runtime.budget import interruptible
from secondbest.solvers.runtime.executor import executor
from secondbest.solvers.runtime.progress import shown_in_a_notebook

__all__ = ["Comparison", "compare"]


def compare(
    problem: Any,
    methods: str | Iterable[Any] | None = None,
    solvers: str | Iterable[str] | None = None,
    *,
    models: str | Iterable[Any] | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Comparison:
    """Run problems by methods or models, by solvers, each in a process of its own.

    Each method and each model gets a row for each solver, or one if it needs none.

    Args:
        problem: Anything that `load` takes, or a list of such.
        methods: Names or functions. By default the study's, or "sensitivity" and "kkt".
        solvers: Names. By default each method's own.
        models: Names of formulations, or builders of your own.
        time_limit: Seconds for each row; 300 by default.
        jobs: How many rows run at once.
        scheduler: The address of a Dask cluster to run them on.
        out: A folder for compare.json, compare.csv and compare.html.
        **keywords: Those of `solve`. A method's option goes to the methods that use it.

    Returns:
        A row for each run, with its verified objective.

    Examples:
        >>> [row.status for row in sb.compare("two-arc", "sensitivity,milp").rows]
        ['optimal', 'refused']
    """
    where = {"time_limit": time_limit, "jobs": jobs, "scheduler": scheduler, "out": out}
    changes, given = split_keywords(keywords | where)
    if singular := given.keys() & {"method", "solver"}:
        raise InputError(f"compare takes '{min(singular)}s', not '{min(singular)}'")
    # Files of models come first, since they may register a method.
    named_models = [*_listed(models), *_listed(given.pop("model", None))]
    entrants = planning.Entrants(
        [extending.formulation_of(model) for model in named_models],
        None if methods is None else [extending.method_of(m) for m in _listed(methods)],
        None if solvers is None else _listed(solvers),
    )
    opened = [loading.open_problem(source, changes) for source in several(problem)]
    # Where rows run is said once, by the keywords or else by the first study.
    options = study_options(opened[0], given, without={"method", "solver", "out"})
    folder = None
    if out is not None:
        tabled.require_own(Comparison, Path(out))
        identity = "".join(each.problem.fingerprint for each in opened).encode()
        folder = Path(out) / "progress" / hashlib.sha256(identity).hexdigest()[:16]
    for each in opened:
        load_kernels(each.problem)
    most = max(peak_bytes(each.problem) for each in opened)
    with (
        interruptible(None) as budget,
        shown_in_a_notebook(),
        executor(options.jobs, options.scheduler, folder, most) as pool,
    ):
        entries = planning.entries(opened, entrants, given, budget)
        answers = running.answers(entries, pool, budget)
        if not budget.spent:
            pool.forget()
    rows = [
        Row.model_validate(entry.heading | answer)
        for entry, answer in zip(entries, answers, strict=True)
    ]
    comparison = Comparison(rows=rows)
    if out is not None:
        tabled.write(comparison, Path(out))
    return comparison


def _listed(given: Any) -> list[Any]:
    """Make a list without repeats from text with commas, a function, or a list of either."""
    several = isinstance(given, Iterable) and not isinstance(given, str) and not callable(given)
    items: list[Any] = []
    for item in given if several else [] if given is None else [given]:
        items += filter(None, map(str.strip, item.split(","))) if isinstance(item, str) else [item]
    return list(dict.fromkeys(items))
