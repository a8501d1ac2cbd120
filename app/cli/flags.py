"""Turns the schema's keywords into flags. Their values are checked by the Python functions."""

from collections.abc import Callable
from inspect import Parameter, Signature, signature
from types import UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

import typer
from typer.core import TyperCommand, TyperGroup

from secondbest.data.flags import OUTPUT, SEARCH
from secondbest.data.schema.keywords import KEYWORDS, Keyword

Function = TypeVar("Function", bound=Callable[..., None])


class _PlainSwitches:
    """Typer would show <bool> beside a flag that takes no value, its own --help among them."""

    def get_params(self, context: Any) -> Any:
        """List the parameters, with no placeholder beside a switch."""
        params = super().get_params(context)  # type: ignore[misc]
        for param in params:
            param.metavar = "" if getattr(param, "is_flag", False) else param.metavar
        return params


class Command(_PlainSwitches, TyperCommand):
    """A command whose switches show no placeholder."""

    pass


class Group(_PlainSwitches, TyperGroup):
    """A group of commands whose switches show no placeholder."""

    pass


def _option(heading: str, text: str, metavar: str | None, *spellings: str) -> Any:
    """Declare one flag to Typer, under a heading of --help."""
    return typer.Option(
        *spellings, help=text, metavar=metavar, rich_help_panel=heading, show_default=False
    )


def with_schema_flags(command: str) -> Callable[[Function], Function]:
    """Give a command's function every flag that the schema of a study declares for it.

    The function ends in `**_`, and finds all values in Typer's context.
    """

    def add(function: Function) -> Function:
        *parameters, _ = signature(function).parameters.values()
        shared = [
            Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=_annotation(keyword))
            for name, keyword in KEYWORDS.items()
            if command in keyword.flag.commands and not keyword.flag.python_only
        ]
        # Its own flags come last, so that --help starts with those of the tolls.
        arguments = [p for p in parameters if p.default is p.empty]
        flags = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters if p.default is not p.empty]
        function.__signature__ = Signature([*arguments, *shared, *flags])  # type: ignore[attr-defined]
        function.__annotations__ = {p.name: p.annotation for p in (*parameters, *shared)}
        return function

    return add


def _annotation(keyword: Keyword) -> Any:
    """Make the flag of a keyword. One whose values are KEY=VALUE may be repeated."""
    flag = keyword.flag
    kind: Any = list[str] if flag.metavar == "KEY=VALUE" else _plain_type(keyword.type)
    return Annotated[
        kind | None, _option(keyword.heading, flag.help, flag.metavar, *flag.spellings)
    ]


def _plain_type(kind: Any) -> type:
    """Find the type that Typer converts a flag to. All but numbers and switches stay text."""
    if get_origin(kind) in (Annotated, Union, UnionType):
        return _plain_type(get_args(kind)[0])
    return kind if kind in (bool, int, float) else str


# The arguments, and the flags that override no key of a study.
Problem = Annotated[
    str,
    typer.Argument(
        metavar="PROBLEM",
        help="The name of a bundled case (see `secondbest cases`), a study file, a network file, "
        "or a folder with a network and its trips.",
    ),
]
Problems = Annotated[
    list[str],
    typer.Argument(
        metavar="PROBLEM...",
        help="One or more bundled cases, study files, network files or folders.",
    ),
]
Alternatives = Annotated[
    list[str],
    typer.Argument(
        metavar="SCHEME...",
        help="Studies to solve, or the folders of results that were saved with --out.",
    ),
]
File = Annotated[
    str,
    typer.Argument(
        metavar="FILE",
        help="The file to write. Its ending chooses the format: .nl, .lp, .mps or .gms.",
    ),
]


Vary = Annotated[
    list[str] | None,
    _option(
        SEARCH,
        "Solve again at each value of a flag or a study's key, such as max-tolled=1,2,5. "
        "With --tolls, or with several --vary, the tolls are held fixed and stress-tested.",
        "KEY=1,2,5",
    ),
]
Model = Annotated[
    str | None,
    _option(
        SEARCH,
        "The Pyomo formulation: one of the package's, such as kkt; a paper's name for it, such "
        "as FD-KKT; or a function of your own that builds it.",
        "NAME|FILE:FUNCTION",
        "--model",
    ),
]
Models = Annotated[
    list[str] | None,
    _option(
        SEARCH,
        "The Pyomo formulations to compare, separated by commas.",
        "A,FILE:FUNCTION",
        "--models",
        "--model",
    ),
]
Relaxation = Annotated[
    float | None,
    _option(
        SEARCH,
        "By how much the model's flows may miss an equilibrium, in flow times time. "
        "The default is 0.",
        "X",
    ),
]
Json = Annotated[
    bool, _option(OUTPUT, "Print the answer as one JSON object, for a script.", None, "--json")
]
Csv = Annotated[
    bool, _option(OUTPUT, "Print the rows as CSV, for a script or a spreadsheet.", None, "--csv")
]
