"""The commands. Each hands its flags to the Python function of the same name."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import typer

import secondbest
from secondbest.cli import flags, terminal, tools
from secondbest.data.errors import InputError

app = typer.Typer(
    cls=flags.Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)


def _print_version(asked: bool) -> None:
    """Print the version and leave, if that was asked for."""
    if asked:
        print(f"secondbest {secondbest.__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", help="Print the version.", callback=_print_version)
    ] = False,
) -> None:
    """Find which roads to toll, and by how much, when drivers answer by re-routing.

    To start, try `secondbest solve nine-node`. Each command has its own --help.
    """


def _command(name: str) -> Callable[[Callable[..., None]], Any]:
    """Register a command, with the flags that the schema declares for it."""
    return lambda function: app.command(cls=flags.Command)(flags.with_schema_flags(name)(function))


@_command("solve")
def solve(
    context: typer.Context,
    problem: flags.Problem,
    model: flags.Model = None,
    as_json: flags.Json = False,
    **_: Any,
) -> None:
    """Find the best tolls on the links that may be tolled.

    Example: secondbest solve nine-node --tollable all --max-tolled 3 --out results
    """
    _show_result(secondbest.solve, context)


@_command("assign")
def assign(
    context: typer.Context, problem: flags.Problem, as_json: flags.Json = False, **_: Any
) -> None:
    """Work out the traffic without new tolls: the user equilibrium or the system optimum.

    Example: secondbest assign nine-node --system-optimum
    """
    _show_result(secondbest.assign, context)


@_command("evaluate")
def evaluate(
    context: typer.Context, problem: flags.Problem, as_json: flags.Json = False, **_: Any
) -> None:
    """Show what given tolls do to traffic, and the best and worst case if there are several.

    Example: secondbest evaluate two-arc --tolls 1=1.5
    """
    _show_result(secondbest.evaluate, context)


@_command("first-best")
def first_best(
    context: typer.Context, problem: flags.Problem, as_json: flags.Json = False, **_: Any
) -> None:
    """Find tolls that give the least possible travel time, if every link may be tolled.

    Example: secondbest first-best nine-node --goal min-revenue
    """
    _show_result(secondbest.first_best, context)


@_command("schemes")
def schemes(
    context: typer.Context,
    problems: flags.Alternatives,
    vary: flags.Vary = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
    **_: Any,
) -> None:
    """Put several studies or results side by side, draw a trade-off curve, or stress-test tolls.

    Example: secondbest schemes nine-node --tollable all --vary max-tolled=1,2,5
    """
    outcome = _call(lambda problems, **rest: secondbest.schemes(*problems, **rest), context)
    _show_rows(outcome, context, partial(terminal.show_schemes, out=context.params["out"]))


@_command("compare")
def compare(
    context: typer.Context,
    problem: flags.Problems,
    models: flags.Models = None,
    as_json: flags.Json = False,
    as_csv: flags.Csv = False,
    **_: Any,
) -> None:
    """Compare methods, formulations and solvers on the same problems.

    Each combination is one row, and has its own time limit, which is 300 seconds by default.

    Example: secondbest compare nine-node two-arc --methods sensitivity,kkt
    """
    _show_rows(_call(secondbest.compare, context), context, terminal.show_comparison)


@_command("export")
def export(
    context: typer.Context,
    problem: flags.Problem,
    file: flags.File,
    model: flags.Model = None,
    relaxation: flags.Relaxation = None,
    **_: Any,
) -> None:
    """Write a formulation as a file for another solver. The default formulation is kkt.

    Example: secondbest export nine-node kkt.nl
    """
    files = _call(secondbest.export, context)
    print(terminal.printable(f"Wrote {', '.join(map(str, files))}"))


@_command("check")
def check(
    context: typer.Context, problem: flags.Problem, as_json: flags.Json = False, **_: Any
) -> None:
    """Show how a problem's files are read, and warn of anything that looks wrong.

    Example: secondbest check nine-node
    """
    with warnings.catch_warnings(record=True) as collected:
        try:
            report = _call(secondbest.check, context)
        except InputError:
            # They may explain the refusal, and there is now no report to hold them.
            for warning in collected:
                terminal.show_warning(warning.message)
            raise
    if as_json:
        print(report.to_json())
    else:
        terminal.show_check(report)


app.add_typer(tools.app)


def _call(function: Callable[..., Any], context: typer.Context) -> Any:
    """Call a command's Python function with its flags, showing progress meanwhile."""
    if context.params.get("as_json") and context.params.get("as_csv"):
        raise InputError("choose either --json or --csv")
    keywords = {name: value for name, value in context.params.items() if not name.startswith("as_")}
    for_scripts = any(value for name, value in context.params.items() if name.startswith("as_"))
    with terminal.progress(shown=not keywords.get("tee")), terminal.output_to_errors(for_scripts):
        return function(**keywords)


def _show_result(function: Callable[..., Any], context: typer.Context) -> None:
    """Run a command, and print its result as JSON or as tables."""
    result = _call(function, context)
    if context.params["as_json"]:
        print(result.to_json())
    else:
        terminal.show_result(result, context.params["out"])


def _show_rows(rows: Any, context: typer.Context, for_people: Callable[[Any], None]) -> None:
    """Print rows as JSON, as CSV, or for people."""
    if context.params["as_json"] or context.params["as_csv"]:
        text = rows.to_json() if context.params["as_json"] else rows.to_csv().rstrip("\n")
        print(*map(terminal.printable, text.split("\n")), sep="\n")
    else:
        for_people(rows)
