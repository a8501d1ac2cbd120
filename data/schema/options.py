"""How to solve: the options of `solve`, as flags, keywords and a study's [solve] table."""

from contextlib import suppress
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from secondbest.data.flags import (
    DRIVERS,
    EVALUATING,
    OUTPUT,
    RUNNING,
    SEARCHING,
    TUNING,
    Flag,
)
from secondbest.data.validation import Count, Fraction, Positive, Seed, Strict


def _by_key(value: Any) -> Any:
    """Read solver options from a mapping, or from texts such as 'tol=1e-6'."""
    entries = [value] if isinstance(value, str) else value
    if not isinstance(entries, list | tuple):
        return value
    pairs = [str(entry).partition("=") for entry in entries]
    if not all(key.strip() and text.strip() for key, _, text in pairs):
        raise ValueError("should be KEY=VALUE")
    return {key.strip(): _typed(text.strip()) for key, _, text in pairs}


def _typed(text: str) -> bool | int | float | str:
    """Read a text as a number or a truth value, if it is one."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)


SolverOptions = Annotated[dict[str, Any], BeforeValidator(_by_key)]
Risk = Literal["prone", "neutral", "averse"]
Goal = Literal["marginal", "min-revenue", "min-max", "fewest-booths"]


_SOLVE, _SERIES = ("solve",), ("solve", "schemes")
_SAMPLING, _WITH_SOLVER = (*_SERIES, "evaluate"), ("solve", "compare", "first-best")
_METHODS = (
    "The search method. The default, auto, chooses one and says which. The others are "
    "sensitivity, kkt, mpec, cutting, gap, simplex, sorna, milp, saa, enumerate, local-search, "
    "global and policy. Give your own as FILE:FUNCTION."
)


class Options(Strict):
    """The options of a solve. None leaves the choice to the method.

    A method refuses an option that it would not use.
    """

    method: Annotated[str, Flag(_METHODS, "M", _SERIES)] = "auto"
    proof_gap: Annotated[
        Annotated[Fraction, Field(ge=1e-7)] | None,
        Flag(
            "Prove that no other tolls gain more than this share of the possible saving, such as "
            "0.01.",
            "G",
            _SERIES,
        ),
    ] = None
    solver: Annotated[
        str | None,
        Flag(
            "The solver for a Pyomo model. `secondbest solvers` lists them.",
            "S",
            (*_SERIES, "first-best"),
        ),
    ] = None
    solver_options: Annotated[
        SolverOptions | None,
        Flag(
            "An option for the solver, such as tol=1e-8. Repeat the flag for several.",
            "KEY=VALUE",
            _WITH_SOLVER,
            spellings=("--solver-option",),
        ),
    ] = None
    tee: Annotated[
        bool,
        Flag(
            "Print each step, and the solver's log.",
            None,
            _WITH_SOLVER,
            OUTPUT,
            spellings=("--tee",),
        ),
    ] = False
    risk: Annotated[
        Risk | None,
        Flag(
            "Where tolls have many equilibria, judge them by the best (prone, the default), the "
            "mean (neutral) or the worst (averse).",
            "RISK",
            EVALUATING,
            DRIVERS,
        ),
    ] = None
    seed: Annotated[
        Seed, Flag("The seed of every random choice. The default is 0.", "N", EVALUATING)
    ] = 0
    time_limit: Annotated[
        Positive | None,
        Flag("Stop after this many seconds, and return the best answer so far.", "S", RUNNING),
    ] = None
    jobs: Annotated[
        Annotated[Count, Field(le=1024)] | None,
        Flag(
            "How many processes run independent tasks. For assign, how many threads.",
            "N",
            (*SEARCHING, "evaluate", "assign"),
        ),
    ] = None
    scheduler: Annotated[
        str | None,
        Flag(
            "Run the tasks on the Dask cluster whose scheduler has this address.",
            "ADDRESS",
            (*SEARCHING, "evaluate"),
        ),
    ] = None
    starts: Annotated[
        Count | None, Flag("How many starting points the search tries.", "N", _SERIES, TUNING)
    ] = None
    max_iterations: Annotated[
        Count | None,
        Flag(
            "The most iterations of a method's loop, or the most evaluations from each starting "
            "point.",
            "N",
            SEARCHING,
            TUNING,
        ),
    ] = None
    transformation: Annotated[
        Literal["simple_nonlinear", "simple_disjunction"] | None,
        Flag(
            "How method mpec states complementarity: as relaxed products (simple_nonlinear, the "
            "default) or with binary variables (simple_disjunction).",
            "NAME",
            _SOLVE,
            TUNING,
        ),
    ] = None
    regularise: Annotated[
        Positive | None,
        Flag(
            "Count as an equilibrium every flow at which drivers could save at most this much in "
            "all.",
            "E",
            (*_SAMPLING, "export"),
            DRIVERS,
        ),
    ] = None
    exploration: Annotated[
        Literal["direct", "boosting"] | None,
        Flag(
            "How method sorna explores: by dividing rectangles (direct, the default) or with a "
            "classifier (boosting).",
            "NAME",
            _SOLVE,
            TUNING,
        ),
    ] = None
    sample_space: Annotated[
        Literal["links", "destinations"] | None,
        Flag(
            "Sample equilibria uniformly over link flows (links, the default) or over the flows "
            "to each destination (destinations).",
            "SPACE",
            _SAMPLING,
            TUNING,
        ),
    ] = None
    band_search: Annotated[
        Literal["exact", "estimate"] | None,
        Flag(
            "With --band, prove the best and worst cases (exact) or search for them (estimate). "
            "By default the network's size decides.",
            "HOW",
            _SAMPLING,
            TUNING,
        ),
    ] = None
    sample_size: Annotated[
        Count | None,
        Flag(
            "How many demand scenarios, or how many equilibria, the search samples.",
            "N",
            EVALUATING,
            TUNING,
        ),
    ] = None
    replications: Annotated[
        Annotated[Count, Field(ge=2)] | None,
        Flag(
            "How many samples method saa solves in each stage. The default is 10.",
            "N",
            _SOLVE,
            TUNING,
        ),
    ] = None
    evaluation_size: Annotated[
        Annotated[Count, Field(ge=2)] | None,
        Flag(
            "The size of the fresh sample on which the answer is evaluated.", "N", _SAMPLING, TUNING
        ),
    ] = None
    confidence: Annotated[
        Fraction | None,
        Flag(
            "The confidence of method saa's statistical bound. The default is 0.99865.",
            "P",
            _SOLVE,
            TUNING,
        ),
    ] = None
    linearisation: Annotated[
        Fraction | None,
        Flag(
            "The relative error with which method milp replaces curves by tangents. The default "
            "is 0.001.",
            "X",
            ("solve", "export"),
            TUNING,
        ),
    ] = None
    out: Annotated[
        str | None, Flag("Write the results and a report into this folder.", "DIR", RUNNING, OUTPUT)
    ] = None

    def given(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        return self.model_dump(exclude_defaults=True)

    def shaping_json(self) -> str:
        """Return as JSON the options that shape a finished run's answer."""
        return self.model_dump_json(exclude={"jobs", "scheduler", "time_limit", "out", "tee"})


def flag(option: str) -> str:
    """Return the flag of an option, for a message."""
    # This flag is repeated, once for each option.
    return "--solver-option" if option == "solver_options" else "--" + option.replace("_", "-")
