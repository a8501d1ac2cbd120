"""A stress test: the same tolls, while one assumption at a time is changed."""

from pathlib import Path
from typing import Any

from secondbest import api, extending, loading, report
from secondbest.alternatives.resuming import STOPPED
from secondbest.alternatives.varying import Varied
from secondbest.data.errors import SolverError
from secondbest.loading.options import split_keywords
from secondbest.report.measures import number
from secondbest.solvers import solve as solving
from secondbest.solvers.results.result import Result
from secondbest.solvers.results.schemes import Scheme, Schemes
from secondbest.solvers.runtime.budget import interruptible
from secondbest.solvers.runtime.progress import progress

_AS_STATED = "as stated"


def stress_test(
    source: Any, tolls: Any, varied: list[Varied], keywords: dict[str, Any], out: Path | None
) -> Schemes:
    """Evaluate the tolls in the study as it stands, and at each value of each key.

    Without `tolls`, they are the study's best. With several keys, each case is solved anew too.
    """
    changes, given = split_keywords(keywords)
    base = loading.open_problem(source, changes)
    cases = [(Scheme(name=_AS_STATED, study=base.problem.name), base, given)]
    for each in varied:
        for value in each.values:
            name = f"{each.key} = {number(value, 12)}"
            row = Scheme(name=name, study=base.problem.name, value=value, key=each.key)
            cases.append((row, *each.opened(source, keywords, value)))
    if out is not None:
        report.replaceable(out / "as-stated")
    rows: list[Scheme] = []
    with interruptible(None) as budget:
        best_as_stated = _best_tolls(base, given) if tolls is None else None
        tolls = best_as_stated if tolls is None else tolls
        for row, opened, options in cases:
            progress.info("case %s", row.name)
            if budget.interrupted:
                outcome: dict[str, Any] = {"message": STOPPED}
            else:
                best = best_as_stated if opened is base else None
                outcome = _evaluate_case(opened, tolls, options, len(varied) > 1, best)
            rows.append(row.model_copy(update=outcome))
            if out is not None and row.key is None and rows[0].result:
                report.write_or_rescue(rows[0].result, out / "as-stated")
    return Schemes(varied=", ".join(each.key for each in varied), rows=rows, stress_test=True)


def _evaluate_case(
    opened: loading.Opened, tolls: Any, given: dict[str, Any], reoptimise: bool, best: Result | None
) -> dict[str, Any]:
    """Evaluate the tolls in one case, and return the fields of its row.

    `best` is the case's own optimum, if that has been found already.
    """
    evaluating = {*api.EVALUATING, "sample_size", "time_limit", "jobs", "scheduler"}
    fields: dict[str, Any] = {}
    try:
        options = {name: value for name, value in given.items() if name in evaluating}
        fields["result"] = held = api.evaluated(opened, tolls, None, options)
        if reoptimise:
            best = best or _best_tolls(opened, given)
            fields["reoptimising_adds"] = max(held.objective - best.objective, 0.0)
    except SolverError as error:
        fields["message"] = str(error)
    return fields


def _best_tolls(opened: loading.Opened, given: dict[str, Any]) -> Result:
    """Find the best tolls for one case."""
    options, custom_method = extending.options_and_method(opened, given)
    return solving.solve(opened.problem, options, None, custom_method)
