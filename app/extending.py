"""A user's own formulations and methods: registering them, and finding what a keyword names."""

import os
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from secondbest import paper_names, user_code
from secondbest.data.capabilities import Feature
from secondbest.data.errors import InputError
from secondbest.data.schema.options import Options
from secondbest.loading import Opened
from secondbest.loading.options import study_options
from secondbest.loading.sources import is_model
from secondbest.solvers.methods import custom, registry
from secondbest.solvers.run import Method, Run

# As in `solvers/build.py`, which cannot be imported here without importing Pyomo.
CustomBuilder = Callable[[Any], Any]


def register_formulation(name: str, builder: CustomBuilder) -> None:
    """Offer a builder of your own by name, to `build`, `solve` and `compare`.

    Args:
        name: Text without a comma or a colon.
        builder: A function from a `Problem` to a model of `secondbest.models.blocks`.

    Examples:
        >>> sb.register_formulation("mine", lambda problem: sb.build(problem, "kkt"))
        >>> round(sb.solve("two-arc", model="mine").total_time, 3)
        31.0
    """
    from secondbest.solvers import build

    build.register(_checked(name, builder), builder)


def register_method(
    name: str,
    function: Callable[[Run], Any],
    *,
    takes: Collection[Feature] | None = None,
    needs: Collection[Feature] = (),
    options: Collection[str] = (),
) -> None:
    """Offer a search of your own as `method=name`. Its answer is verified.

    Args:
        name: Text without a comma or a colon.
        function: From a `Run` to prices.
        takes: The features that a problem may have. By default all.
        needs: Those that it must have.
        options: Those that it reads and not all methods do, such as "max_iterations".

    Examples:
        >>> sb.register_method("highest", lambda run: run.evaluator().upper, takes=[])
        >>> sb.solve("two-arc", method="highest", max_toll=0.5).tolls
        {1: 0.5}
    """
    if not all(isinstance(feature, Feature) for feature in (*(takes or ()), *needs)):
        raise InputError("'takes' and 'needs' must be lists of members of secondbest.Feature")
    registry.register(custom.method(_checked(name, function), function, takes, needs, options))


def formulation_of(given: Any) -> tuple[str, str | CustomBuilder]:
    """Resolve `model=` into a name, and the package's formulation or a user's builder."""
    from secondbest.solvers import build

    given = os.fspath(given) if isinstance(given, os.PathLike) else given
    if isinstance(given, str):
        in_file = user_code.names_code(given)
        name = paper.formulation if (paper := paper_names.find(given)) else given
        source = user_code.function_at(given, "problem") if in_file else build.named(name)
        return Path(given).name, source
    if not callable(given) or is_model(given):
        raise InputError(
            "a model is given as a formulation's name, as FILE:FUNCTION or as a builder; one that "
            "is already built takes the place of the problem in solve"
        )
    return _name_of(given), given


def method_of(given: Any) -> tuple[str, Method | None]:
    """Resolve `method=` into a name and a method, which is None for 'auto'."""
    if callable(given):
        name, loop, function = _name_of(given), given, given
    elif isinstance(given, str) and user_code.names_code(given):
        name, loop = Path(given).name, user_code.function_at(given, "run")
        function = loop.function
    else:
        return str(given), registry.named(str(given))
    # A function that was registered keeps what it declared.
    for known in registry.REGISTERED.values():
        if known.custom is function:
            declared = known.capability
            return name, custom.method(name, loop, declared.takes, declared.needs, declared.options)
    return name, custom.method(name, loop)


def options_and_method(opened: Opened, given: dict[str, Any]) -> tuple[Options, Method | None]:
    """Resolve the options of one solve in a series, which gives each solve its own folder."""
    method = None
    if "method" in given:
        name, method = method_of(given["method"])
        given = given | {"method": name}
    return study_options(opened, given, without={"out"}), method


def _name_of(function: Any) -> str:
    """Return a function's name, also through `functools.partial`."""
    return str(getattr(getattr(function, "func", function), "__name__", type(function).__name__))


def _checked(name: str, function: Any) -> str:
    """Return a name to register, after checking it and its function."""
    if not isinstance(name, str) or not name.strip() or user_code.names_code(name) or "," in name:
        raise InputError(f"a name must be text without a comma or a colon, not {name!r}")
    if not callable(function):
        raise InputError(f"'{name}' must be registered with a function")
    return name
