"""Several studies or results side by side, or one study over the values of a key."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from secondbest import api, extending, loading, report
from secondbest.alternatives import resuming
from secondbest.alternatives.stress import stress_test
from secondbest.alternatives.varying import Varied
from secondbest.data.arrays import Floats
from secondbest.data.errors import InputError, SolverError
from secondbest.data.instance import Instance
from secondbest.data.instance.capacity import price_name
from secondbest.data.labels import distinct
from secondbest.data.schema.options import Options
from secondbest.data.schema.study import bundled_cases
from secondbest.loading.options import split_keywords
from secondbest.loading.sources import STUDY_NAME, several
from secondbest.report import tabled
from secondbest.report.measures import number
from secondbest.solvers import solve as solving
from secondbest.solvers.results.result import Result
from secondbest.solvers.results.schemes import Scheme, Schemes
from secondbest.solvers.run import Method
from secondbest.solvers.runtime.budget import Budget, interruptible
from secondbest.solvers.runtime.progress import progress, shown_in_a_notebook


@dataclass
class _Entry:
    """A scheme that is still to be solved, unless it has a `result`."""

    study: str
    value: float | None = None
    result: Result | None = None
    problem: Instance | None = None
    options: Options = field(default_factory=Options)
    custom_method: Method | None = None
    name: str = ""
    message: str | None = None
    # The study that it is a point of.
    curve: int = 0


def schemes(
    *problems: Any,
    vary: Any = None,
    tolls: api.Tolls | None = None,
    out: str | os.PathLike[str] | None = None,
    **keywords: Any,
) -> Schemes:
    """Put several studies or results side by side, or solve a study at several values of a key.

    Args:
        *problems: Each is a result, the path of a saved one, or anything that `load` takes, which
            is then solved. One list of such serves too, as does one mapping of names to them.
        vary: A flag or a study's key with its values, as "max-tolled=1,2,5" or `{"demand.scale":
            [1, 1.2]}`. Each point starts from its neighbour's tolls. A list or a mapping of several
            keys makes a stress test, by default of the study's best tolls.
        tolls: As in `evaluate`. They make a stress test, which holds them fixed while `vary`
            changes an assumption. A result beside one study does the same.
        out: A folder for schemes.html, schemes.csv and schemes.json, with a folder of its own for
            each scheme that is solved. A run that follows a stopped one keeps those.
        **keywords: Those of `solve` but `model`, for every problem.

    Returns:
        A row for each scheme, with its whole result.

    Examples:
        >>> curve = sb.schemes("two-arc", vary="max-toll=0,0.5,1")
        >>> [round(row.result.total_time, 3) for row in curve.rows]
        [31.5, 31.125, 31.0]
    """
    keys, sources = Varied.several(vary), _named(problems)
    keywords = {name: value for name, value in keywords.items() if value is not None}
    results = [_saved(source) for _, source in sources] if keys and len(sources) == 2 else []
    if tolls is None and sum(map(bool, results)) == 1:
        tolls, sources = next(filter(None, results)), [sources[results.index(None)]]
    with shown_in_a_notebook():
        if tolls is None and len(keys) < 2:
            return _side_by_side(sources, next(iter(keys), None), keywords, out)
        if len(sources) > 1 or not keys or _saved(sources[0][1]):
            raise InputError(
                "a stress test takes one study, its tolls, and one or more keys to vary"
            )
        if out is not None:
            tabled.require_own(Schemes, Path(out))
        outcome = stress_test(
            sources[0][1], tolls, keys, keywords, None if out is None else Path(out)
        )
    if out is not None:
        tabled.write(outcome, Path(out))
    return outcome


def _side_by_side(
    sources: list[tuple[str | None, Any]],
    varied: Varied | None,
    keywords: dict[str, Any],
    out: str | os.PathLike[str] | None,
) -> Schemes:
    """Solve each source that is no result, at each value of any key."""
    entries = _entries(sources, varied, keywords)
    if out is not None:
        tabled.require_own(Schemes, Path(out))
        for n, entry in enumerate(entries, 1):
            folder = Path(out) / re.sub(r"[^\w.]+", "-", f"{n} {entry.name}")[:50].strip("-.")
            report.replaceable(folder)
            entry.options = entry.options.model_copy(update={"out": str(folder)})
    with interruptible(None) as budget:
        _solve_all(entries, budget)
        finished = not budget.interrupted
    rows = [
        Scheme(name=e.name, study=e.study, value=e.value, message=e.message, result=e.result)
        for e in entries
    ]
    outcome = Schemes(varied=varied and varied.key, rows=rows)
    if out is not None:
        tabled.write(outcome, Path(out))
    if finished:
        for entry in entries:
            resuming.forget(entry.options)
    return outcome


def _named(problems: tuple[Any, ...]) -> list[tuple[str | None, Any]]:
    """List the problems with any names, from the arguments, one list, or one mapping."""
    given = problems[0] if len(problems) == 1 else problems
    if isinstance(given, Mapping) and "network" not in given:
        return list(zip(map(str, given), several(list(given.values())), strict=True))
    return [(None, source) for source in several(given)]


def _entries(
    sources: list[tuple[str | None, Any]], varied: Varied | None, keywords: dict[str, Any]
) -> list[_Entry]:
    """Read and name all schemes first, so that a mistake in the last shows before any solve."""
    curves = [_curve(source, varied, keywords) for _, source in sources]
    if keywords and all(curve[0].result for curve in curves):
        raise InputError(
            f"these are all saved results and nothing is solved, so '{min(keywords)}' has no effect"
        )
    studies, names = [curve[0].study for curve in curves], []
    for (name, source), curve in zip(sources, curves, strict=True):
        # Results of one study share its name, and so may copies of a study.
        by_place = curve[0].result or studies.count(curve[0].study) > 1
        in_file = isinstance(source, str | os.PathLike)
        names.append(
            name or (_place_name(Path(source)) if by_place and in_file else curve[0].study)
        )
    entries = []
    for n, (study, curve) in enumerate(zip(distinct(names), curves, strict=True)):
        for entry in curve:
            point = f"{varied.key} = {number(entry.value, 12)}" if varied else study
            name = f"{study}, {point}" if varied and len(curves) > 1 else point
            entries.append(replace(entry, study=study, name=name, curve=n))
    return entries


def _place_name(path: Path) -> str:
    """Name a study or a result by its file, or by its folder if the file has the usual name."""
    usual = path.name in (STUDY_NAME, "result.json")
    return path.resolve().parent.name if usual else path.resolve().stem


def _curve(source: Any, varied: Varied | None, keywords: dict[str, Any]) -> list[_Entry]:
    """Read one source into an entry for each varied value, or into a single one."""
    if result := _saved(source):
        if varied:
            raise InputError(f"'{result.name}' is a result, and only a study can be varied")
        return [_Entry(result.name, result=result)]
    entries = []
    for value in varied.values if varied else [None]:
        if varied and value is not None:
            opened, given = varied.opened(source, keywords, value)
        else:
            changes, given = split_keywords(keywords)
            opened = loading.open_problem(source, changes)
        options, custom_method = extending.options_and_method(opened, given)
        entries.append(
            _Entry(opened.problem.name, value, None, opened.problem, options, custom_method)
        )
    return entries


def _saved(source: Any) -> Result | None:
    """Open a source as a result, if it is one. A folder with a study in it is that study."""
    if isinstance(source, Result):
        return source
    if not isinstance(source, str | os.PathLike) or source in bundled_cases():
        return None
    path = Path(source)
    holds = os.path.isfile(path / "result.json") and not os.path.isfile(path / STUDY_NAME)  # noqa: PTH113
    return Result.load(path) if holds or path.suffix.lower() == ".json" else None


def _solve_all(entries: list[_Entry], budget: Budget) -> None:
    """Solve each point from the one before, and again from its successor if that is better."""
    neighbour: _Entry | None = None
    for entry in entries:
        # A user's method may have been edited since.
        if entry.problem and not (entry.custom_method and entry.custom_method.custom):
            entry.result = resuming.finished(entry.problem, entry.options)
        if entry.result is None and budget.interrupted:
            entry.message = resuming.STOPPED
        elif entry.result is None:
            _solve(entry, _start(entry, neighbour))
        neighbour = entry if entry.result else neighbour
    for entry, after in zip(entries[-2::-1], entries[::-1], strict=False):
        if (
            not budget.interrupted
            and (start := _start(entry, after))
            and _is_better(entry, after, start[0])
        ):
            _solve(entry, start)


def _solve(entry: _Entry, hints: list[Floats]) -> None:
    """Solve one scheme, and keep and save the result if it is the scheme's best."""
    assert entry.problem is not None
    progress.info("scheme %s", entry.name)
    try:
        result = solving.solve(entry.problem, entry.options, None, entry.custom_method, hints)
    except SolverError as error:
        entry.message = None if entry.result else str(error)
        return
    if entry.result is None or result.objective < entry.result.objective:
        entry.result, entry.message = result, None
        if entry.options.out:
            report.write_or_rescue(result, entry.options.out)
            resuming.remember(entry.problem, entry.options, result)


def _start(entry: _Entry, neighbour: _Entry | None) -> list[Floats]:
    """Return the neighbour's prices, or the nearest to them that this point allows."""
    if not (neighbour and neighbour.curve == entry.curve and neighbour.result and entry.problem):
        return []
    scheme, prices = entry.problem.scheme, neighbour.result.prices or {}
    added = neighbour.result.expansions or {}
    prices = prices | {price_name(name): amount for name, amount in added.items()}
    known = {price.name: prices[price.name] for price in scheme.prices if price.name in prices}
    return [scheme.allowed(scheme.vector(known))]


def _is_better(entry: _Entry, after: _Entry, prices: Floats) -> bool:
    """Say whether these prices meet the point's policy, and beat what it has."""
    assert entry.problem is not None and after.result is not None
    now = entry.result
    if now and (now.status == "optimal" or after.result.objective >= now.objective):
        return False
    evaluating = Options(**entry.options.model_dump(include=api.EVALUATING, exclude_defaults=True))
    tried = solving.evaluate(entry.problem, entry.problem.tolls_at(prices), evaluating)
    met = all(row.slack >= -1e-6 * abs(row.value) for row in tried.constraints)
    return met and (now is None or tried.objective < now.objective - 1e-7 * abs(now.objective))
