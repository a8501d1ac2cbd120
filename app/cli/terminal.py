"""Short tables for people on standard output, and progress on standard error."""

import logging
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from itertools import groupby
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table
from rich.text import Text

from secondbest.data.errors import counted, shortlist
from secondbest.solvers.runtime.progress import compiling

_LISTED = 20
_LISTED_LINKS = 40
_WORKING = "working (Ctrl-C stops with the best so far)"


def printable(text: object) -> str:
    """Replace unprintable characters, since an escape code in a name would drive the terminal."""
    return "".join(c if c.isprintable() else "?" for c in str(text))


@contextmanager
def output_to_errors(wanted: bool) -> Iterator[None]:
    """Send all printing to standard error meanwhile, so that JSON and CSV stay clean."""
    if not wanted:
        yield
        return
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)


@contextmanager
def progress(shown: bool = True) -> Iterator[None]:
    """Show a spinner with the present step meanwhile, if standard error is a terminal."""
    if not (shown and sys.stderr.isatty()):
        yield
        return
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    logger, line = logging.getLogger("secondbest"), TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), TimeElapsedColumn(), line
    with Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task(_WORKING)

        class Handler(logging.Handler):
            step = _WORKING

            def emit(self, record: logging.LogRecord) -> None:
                """Show a step, or the engine's iteration after the step that it belongs to."""
                if record.name == logger.name:
                    self.step = record.getMessage()
                detail = "" if record.name == logger.name else f"; {record.getMessage()}"
                display.update(task, description=self.step + detail)

        logger.addHandler(handler := Handler())
        logger.setLevel(logging.INFO)
        try:
            yield
        finally:
            logger.removeHandler(handler)


class _ToErrors(logging.Handler):
    """Prints each record on whatever standard error then is."""

    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)


def show_compiling() -> None:
    """Print a line if the engine must be compiled, whether or not the output is a terminal."""
    compiling.handlers, compiling.propagate = [_ToErrors()], False
    compiling.setLevel(logging.INFO)


def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    """Print a warning as one line."""
    print(f"warning: {printable(message)}", file=sys.stderr)


def show_table(
    header: Sequence[str], rows: Iterable[Sequence[object]], right: Sequence[int] = ()
) -> None:
    """Print a table. The columns at `right` are aligned to the right, and no cell is markup."""
    columns = [
        Column(Text(printable(name)), justify="right" if n in right else "left", overflow="fold")
        for n, name in enumerate(header)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_header=any(header), show_edge=False)
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    # Rich assumes 80 columns for a pipe, where folding a cell would only get in a script's way.
    Console(width=None if sys.stdout.isatty() else 240).print(table)


def show_result(result: Any, out: str | None) -> None:
    """Print a result's figures, tables and notes."""
    from secondbest.report import findings, summary, tables
    from secondbest.report.effects import Effects

    solver, effects = f" with {result.solver}" if result.solver else "", Effects(result)
    has_own_model = result.command == "solve" and result.formulation not in (None, result.method)
    model = f" on {result.formulation}" if has_own_model else ""
    how = f"{result.method}{model}{solver}, {result.seconds:.2f} s"
    print(printable(f"{result.name}: {result.status} ({how})"), end="\n\n")
    check = ("Logit residual" if result.logit else "Relative gap", f"{result.relative_gap:.1e}")
    if result.band_excess is not None:
        check = ("Largest excess over the band", f"{result.band_excess:.1e}")
    demand = [] if result.demand_gap is None else [("Demand gap", f"{result.demand_gap:.1e}")]
    show_table(["", ""], [*tables.figures(effects).rows, check, *demand], [1])
    parts = (
        findings.appraisal,
        tables.constraints,
        tables.prices,
        tables.expansions,
        tables.classes,
        tables.periods,
        tables.trip_changes,
        tables.tolls,
    )
    notes = [_show_part(part(effects)) for part in parts]
    proof = summary.most_saved(effects) if result.proof_gap is not None else None
    none = summary.no_toll(effects) if result.command == "solve" else None
    where = out and f"The results and report.html are in {out}"
    _show_notes([*notes, none, proof, summary.refund(effects), *result.notes, where])


def show_schemes(schemes: Any, out: str | None) -> None:
    """Print several schemes side by side."""
    from secondbest.report import side_by_side, stress

    where = out and f"The results and schemes.html are in {out}"
    if schemes.stress_test:
        _show_notes([_show_part(stress.cases(schemes)), *stress.verdict(schemes), where])
        return
    notes = [_show_part(part(schemes)) for part in (side_by_side.outcomes, side_by_side.prices)]
    _show_notes([*notes, *side_by_side.verdict(schemes), where])


def _show_part(table: Any) -> str | None:
    """Print a table's first rows, and return a note on those that are left out."""
    if table.rows:
        print()
        show_table(table.header, table.rows[:_LISTED], range(table.words, len(table.header)))
    more = len(table.rows) - _LISTED
    return f"There are {more} more {table.what}; see --json or --out." if more > 0 else None


def _show_notes(notes: Iterable[str | None]) -> None:
    """Print the notes that are not empty."""
    if lines := [printable(note) for note in notes if note]:
        print("", *lines, sep="\n")


def show_check(check: Any) -> None:
    """Print what `check` found."""
    from secondbest.report.measures import number

    print(printable(check.name), end="\n\n")
    figures = [
        ("Nodes", number(check.nodes)),
        ("Links", number(check.links)),
        ("  closed", number(check.closed_links)),
        ("Zones with trips", number(check.zones)),
        ("  closed to through traffic", number(check.closed_zones)),
        ("OD pairs", number(check.pairs)),
        ("Trips", number(check.trips)),
        *((f"  {name}", number(trips)) for name, trips in list(check.classes.items())[:_LISTED]),
        *(
            (f"  in one {name}", number(trips))
            for name, trips in list(check.periods.items())[:_LISTED]
        ),
        ("Mean trip time at free flow", number(check.mean_trip_time, 4)),
        ("Mean flow / capacity at free flow", number(check.mean_load, 3)),
    ]
    show_table(["", ""], figures, [1])
    for source in check.sources:
        title = f"{source.kind.capitalize()}: {source.name} ({source.format}, {source.rows:,} rows)"
        print("", printable(title), sep="\n")
        if source.columns:
            rows = [(r, name, source.units.get(r, "")) for r, name in source.columns.items()]
            show_table(["Read as", "Column", "Unit"], rows)
    if check.validation:
        from secondbest.report import findings

        _show_part(findings.fit(check.validation))
        _show_part(findings.worst_counts(check.validation))
    selections = [
        f"{each.what} ({counted(len(each.links), 'link')}): {shortlist(each.links, _LISTED_LINKS)}"
        for each in check.selections
    ]
    for title, lines in (
        ("Not used", _not_used(check.account)),
        ("Links selected", selections),
        ("Assumed", check.notes),
        ("Warnings", check.warnings or ["None."]),
    ):
        if lines:
            print(f"\n{title}", *(printable(f" - {line}") for line in lines), sep="\n")


def _not_used(account: list[Any]) -> list[str]:
    """Write a line for each file and status, on what was read but not used."""
    names: dict[tuple[str, str], list[str]] = {}
    for entry in account:
        if entry.status != "used":
            place = "Beside the network" if entry.kind == "file" else Path(entry.place).name
            names.setdefault((place, entry.status), []).append(entry.name)
    return [f"{place}, {status}: {shortlist(x, 60)}" for (place, status), x in names.items()]


def show_comparison(comparison: Any) -> None:
    """Print a comparison's rows, and then their messages."""
    from secondbest.report.measures import number

    rows, several = comparison.rows, len({row.problem for row in comparison.rows}) > 1
    columns = {
        "Problem": [row.problem for row in rows if several],
        "Method": [row.method for row in rows],
        "Model": ([row.model or "–" for row in rows] if any(row.model for row in rows) else []),
        "Solver": [row.solver or "–" for row in rows],
        "Status": [row.status for row in rows],
        "Objective": [number(row.objective, 10) for row in rows],
        "Gap": ["–" if r.relative_gap is None else f"{r.relative_gap:.1e}" for r in rows],
        "Outer\niterations": [number(row.outer_iterations) for row in rows],
        "Solver\niterations": [number(row.solver_iterations) for row in rows],
        "Seconds": [number(row.seconds, 3) for row in rows],
    }
    shown = {header: cells for header, cells in columns.items() if cells}
    show_table(list(shown), zip(*shown.values(), strict=True), range(len(shown))[-5:])
    for row in rows:
        if row.message:
            which = (f"{row.problem}, " if several else "") + (row.model or row.method)
            print(printable(f"{which}, {row.solver or 'no solver'}: {row.message}"))


def show_findings(findings: Sequence[Any]) -> None:
    """Print the recomputed figures, paper by paper."""
    from secondbest.report.measures import number

    for paper, group in groupby(findings, key=lambda finding: finding.paper):
        of_paper = list(group)
        print(f"{paper}\n")
        rows = [(f.what, number(f.published), number(f.computed), f.verdict) for f in of_paper]
        show_table(["", "Published", "Computed", "Verdict"], rows, [1, 2])
        print(*dict.fromkeys(f"  * {f.remark}" for f in of_paper if f.remark), "", sep="\n")
    print("docs/papers.md shows why, wherever a paper differs.")
