"""The commands as Python functions, keyword for flag. None leaves a value to the study."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from secondbest import given_tolls, loading, report
from secondbest.data import capabilities
from secondbest.data.errors import InputError, collecting_warnings
from secondbest.data.instance import Instance
from secondbest.data.problem import Problem
from secondbest.data.problem.policy import ObjectiveKind
from secondbest.data.schema.commands import AssignSpec, FirstBestSpec
from secondbest.data.schema.keywords import require_taken
from secondbest.data.schema.options import Goal, Options, Risk
from secondbest.data.schema.study import bundled_cases, read_study
from secondbest.data.validation import validated
from secondbest.loading.changes import with_warnings
from secondbest.loading.options import split_keywords, study_options
from secondbest.loading.sources import is_model
from secondbest.solvers import assign as assigning
from secondbest.solvers.results.result import Result
from secondbest.solvers.runtime.budget import interruptible
from secondbest.solvers.runtime.progress import shown_in_a_notebook

Folder = str | os.PathLike[str]
Links = str | Iterable[Any]
ByType = float | str | Mapping[Any, float]
Tolls = str | Mapping[Any, float] | Result | os.PathLike[str]

# The options of a study's [solve] table that also say how given tolls are evaluated.
EVALUATING = {"risk", "seed", "regularise", "sample_space", "band_search"}
_SWEEP_SECONDS = 60

# Pyomo and Matplotlib are imported where they are needed, since `assign` needs neither.


def load(
    problem: Any,
    *,
    trips: Any = None,
    nodes: Any = None,
    turns: Any = None,
    columns: Mapping[str, str] | None = None,
    close_zones: bool | None = None,
    default_speed: ByType | None = None,
    default_lanes: ByType | None = None,
    default_capacity: ByType | None = None,
    drop_unroutable: bool | None = None,
    elastic_seed: int | None = None,
    value_of_time: float | None = None,
    band: float | None = None,
    elasticity: float | None = None,
    count_tolls: bool | None = None,
    tollable: Links | None = None,
    max_toll: float | None = None,
    levels: str | Sequence[float] | None = None,
    max_tolled: int | None = None,
    toll_step: float | None = None,
    objective: ObjectiveKind | None = None,
    min_revenue: float | None = None,
    max_revenue: float | None = None,
    time_unit: str | None = None,
    money_unit: str | None = None,
    **keywords: Any,
) -> Problem:
    """Read a problem once, to solve many times. Every command takes these keywords too.

    A keyword that is None leaves its value to the study.

    Args:
        problem: A bundled case's name, a path, a study as a dict, a frame of links, a NetworkX
            graph, or a `Problem` to change.
        trips: The trip table, as a path or a frame.
        nodes: The nodes' coordinates and zones, likewise.
        turns: The turn bans and penalties, likewise.
        columns: Your names for link columns, such as `{"from": "A"}`.
        close_zones: Whether to bar through traffic from all zones, or from none.
        default_speed: For blank cells: one number, or one by link type.
        default_lanes: Likewise.
        default_capacity: Likewise, per lane.
        drop_unroutable: Leave out trips that have no route, with a warning.
        elastic_seed: Derive linear elastic demand from the trips, with this seed.
        value_of_time: Money per unit of time.
        band: Drivers accept routes that are this much dearer than the best, in time.
        elasticity: Of the trips to their generalised cost, such as -0.3.
        count_tolls: Count toll payments as lost time.
        tollable: The links that each get a price: ids, "FROM:TO", "all", "roads" and so on.
        max_toll: The highest price.
        levels: The only prices allowed.
        max_tolled: At most so many prices are above zero.
        toll_step: Prices are multiples of this.
        objective: "time", "welfare" or "revenue".
        min_revenue: The least that all tolls must collect.
        max_revenue: The most that they may collect.
        time_unit: That of the input's times: "s", "min" or "h".
        money_unit: The sign or code of its money, for reports.
        **keywords: Any other that overrides a key of the study; see docs/methods.md.

    Returns:
        The problem, which is frozen.

    Raises:
        InputError: If the input cannot be read, or contradicts itself.

    Examples:
        >>> problem = sb.load("nine-node", tollable="all", max_toll=10)
        >>> problem.scheme.size
        18
    """
    return loading.open_problem(problem, _given(locals())).problem.stated


def cases() -> dict[str, str]:
    """List the bundled cases.

    Returns:
        Each case's description, by its name.

    Examples:
        >>> sb.cases()["two-arc"]
        'Two parallel roads, one tollable'
    """
    return {name: read_study(path).description for name, path in bundled_cases().items()}


def solve(
    problem: Any,
    *,
    method: str | Callable[..., Any] | None = None,
    model: str | Callable[..., Any] | None = None,
    proof_gap: float | None = None,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | Sequence[str] | None = None,
    tee: bool | None = None,
    risk: Risk | None = None,
    band: float | None = None,
    tollable: Links | None = None,
    max_toll: float | None = None,
    levels: str | Sequence[float] | None = None,
    max_tolled: int | None = None,
    count_tolls: bool | None = None,
    seed: int | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: Folder | None = None,
    **keywords: Any,
) -> Result:
    """Find second-best tolls, and verify them at an equilibrium.

    Args:
        problem: Anything that `load` takes, or a model from `build`, which is left unchanged.
        method: A method's name, a function of your own, or "FILE:FUNCTION". By default "auto".
        model: A formulation's name, a builder of your own, or "FILE:FUNCTION".
        proof_gap: Prove the tolls best to this share of the possible saving.
        solver: For the methods that solve a Pyomo model; see `list_solvers`.
        solver_options: Passed on to that solver.
        tee: Print each step, and the solver's log.
        risk: Which of many equilibria counts: "prone", "neutral" or "averse".
        band: As in `load`.
        tollable: As in `load`.
        max_toll: As in `load`.
        levels: As in `load`.
        max_tolled: As in `load`.
        count_tolls: As in `load`.
        seed: Of every random choice; 0 by default.
        time_limit: Seconds, after which the best tolls so far are returned.
        jobs: How many local processes share the work.
        scheduler: The address of a Dask cluster that does so instead.
        out: A folder for the result's files and its report. It also keeps progress, for a run to
            resume.
        **keywords: The other keywords of `load`, and the options in docs/methods.md.

    Returns:
        The tolls, with the flows and totals of the equilibrium at them.

    Raises:
        InputError: If the problem or an option is refused.
        SolverError: If a solver fails, or no tolls meet the constraints.

    Examples:
        >>> result = sb.solve("two-arc")
        >>> result.status, round(result.tolls[1], 3), round(result.total_time, 3)
        ('optimal', 1.0, 31.0)
    """
    changes, given = split_keywords(_given(locals(), "method", "model"))
    from secondbest import extending, paper_names
    from secondbest.solvers import solve as solving

    built = is_model(problem)
    if built and model is not None:
        raise InputError("the problem is already a model; drop 'model'")
    given = paper_names.with_options(paper := paper_names.find(model), given)
    if paper and paper.at_given_tolls:
        model = None
    # The model's file comes first, since it may register the method.
    source = problem if built else None if model is None else extending.formulation_of(model)[1]
    custom_method = None
    if method is not None:
        given["method"], custom_method = extending.method_of(method)
    if built:
        read, options = _of_model(problem, changes, given)
    else:
        opened = loading.open_problem(problem, changes)
        without = {"method"} if source else set()
        read, options = opened.problem, study_options(opened, given, without)
    if paper and paper.needs_band and read.band is None:
        raise InputError("this model is of boundedly rational drivers; give their --band")
    builder = None if source is None else solving.builder_of(source)
    return _written(partial(solving.solve, read, options, builder, custom_method), read, options)


def assign(
    problem: Any,
    *,
    system_optimum: bool | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    jobs: int | None = None,
    out: Folder | None = None,
    **keywords: Any,
) -> Result:
    """Solve the user equilibrium under existing tolls, or the system optimum.

    Args:
        problem: Anything that `load` takes.
        system_optimum: Route drivers for the least total time.
        gap: The relative gap to reach; 1e-10 by default.
        time_limit: Seconds, after which the flows so far are returned.
        jobs: How many threads to use; all cores by default.
        out: A folder for the result's files and its report.
        **keywords: Those of `load` that bear on the traffic.

    Returns:
        The flows and times by link, and their totals.

    Examples:
        >>> [round(link.flow, 3) for link in sb.assign("two-arc").links]
        [4.5, 2.5]
    """
    changes, given = split_keywords(_given(locals()))
    require_taken("assign", changes, given)
    stated = {name: given.pop(name) for name in AssignSpec.model_fields if name in given}
    options = validated(Options, given)
    opened = loading.open_problem(problem, changes, priced=False)
    spec = validated(AssignSpec, opened.study.assign.model_dump() | stated)
    settings = spec.system_optimum, spec.gap, options.time_limit, options.jobs
    return _written(partial(assigning.assign, opened.problem, *settings), opened.problem, options)


def evaluate(
    problem: Any,
    tolls: Tolls | None = None,
    *,
    expansions: str | Mapping[str, float] | None = None,
    band: float | None = None,
    count_tolls: bool | None = None,
    risk: Risk | None = None,
    seed: int | None = None,
    out: Folder | None = None,
    **keywords: Any,
) -> Result:
    """Find what given tolls bring about: the objective, and its range if equilibria are many.

    Args:
        problem: Anything that `load` takes.
        tolls: Money by link id, (from, to) pair or name of a price. Also text such as
            "12=3.9,cordon=2", a result, or the path of a saved one. A link that is not named keeps
            its existing toll, and a price comes on top of that.
        expansions: The capacity that is added, by the name of an expansion. A result given as
            `tolls` brings its own.
        band: As in `load`.
        count_tolls: As in `load`.
        risk: Which of many equilibria counts: "prone", "neutral" or "averse".
        seed: Of any sample.
        out: A folder for the result's files and its report.
        **keywords: Those of `load`, and the options that say how tolls are evaluated.

    Returns:
        The same figures as `solve` gives, for these tolls.

    Examples:
        >>> round(sb.evaluate("two-arc", {1: 2}).revenue, 3)
        7.0
    """
    changes, given = split_keywords(_given(locals(), "tolls", "expansions"))
    require_taken("evaluate", changes, given)
    opened = loading.open_problem(problem, changes, priced=False)
    return evaluated(opened, tolls, expansions, given)


def evaluated(
    opened: loading.Opened, tolls: Tolls | None, expansions: Any, given: dict[str, Any]
) -> Result:
    """Evaluate tolls and added capacity on a problem that is open, with the `given` options."""
    from secondbest.solvers import solve as solving

    inherited = {k: v for k, v in opened.study.solve.given().items() if k in EVALUATING}
    if opened.problem.uncertainty and "evaluation_size" in given:
        raise InputError("under uncertain demand, evaluate takes --sample-size")
    options = validated(Options, inherited | given)
    if tolls is None:
        stated = opened.study.evaluate
        tolls, expansions = (
            stated.tolls or {},
            stated.expansions if expansions is None else expansions,
        )
    with collecting_warnings() as warnings:
        priced = loading.with_named_prices(opened)
        by_link = given_tolls.link_tolls(priced, tolls)
        by_link = given_tolls.with_expansions(priced, by_link, expansions or {})
    # Charges by the trip shape the routes, so they are part of the problem even when given.
    read = with_warnings(priced if priced.trip_charges else opened.problem, warnings)
    amounts = given_tolls.named_prices(priced, tolls)
    prices = [
        (price, amounts[price.name]) for price in priced.scheme.prices if price.name in amounts
    ]
    return _written(partial(solving.evaluate, read, by_link, options, prices), read, options)


def first_best(
    problem: Any,
    goal: Goal | None = None,
    *,
    solver: str | None = None,
    time_limit: float | None = None,
    out: Folder | None = None,
    **keywords: Any,
) -> Result:
    """Find tolls on any links that bring about the system optimum.

    Args:
        problem: Anything that `load` takes.
        goal: How to choose among such tolls: "marginal", which is the default, "min-revenue",
            "min-max" or "fewest-booths".
        solver: For the goals that need one; HiGHS by default.
        time_limit: In seconds.
        out: A folder for the result's files and its report.
        **keywords: Those of `load`, `solver_options` and `tee`.

    Returns:
        The tolls, which replace any existing ones, and the equilibrium at them.

    Examples:
        >>> result = sb.first_best("two-arc", "min-revenue")
        >>> round(result.revenue, 3), round(result.efficiency, 3)
        (4.0, 1.0)
    """
    changes, given = split_keywords(_given(locals(), "goal"))
    from secondbest.solvers import solve as solving

    require_taken("first-best", changes, given)
    options = validated(Options, given)
    opened = loading.open_problem(problem, changes, priced=False)
    spec = opened.study.first_best if goal is None else validated(FirstBestSpec, {"goal": goal})
    return _written(
        partial(solving.solve_first_best, opened.problem, spec.goal, options),
        opened.problem,
        options,
    )


def _given(arguments: dict[str, Any], *apart: str) -> dict[str, Any]:
    """Collect the keywords that were set, from a command's `locals()` before it has any others."""
    named = {**arguments, **arguments["keywords"]}
    left_out = ("problem", "keywords", *apart)
    return {name: x for name, x in named.items() if x is not None and name not in left_out}


def _of_model(
    model: Any, changes: dict[str, Any], given: dict[str, Any]
) -> tuple[Instance, Options]:
    """Return the problem that a model was built for, and the options to solve it with."""
    if not isinstance(getattr(model, "problem", None), Problem):
        raise InputError(
            "solve takes only a model that was begun with blocks.new_model; for any other, use "
            "solve_model"
        )
    built_in = {"risk", "sample_size", "linearisation"}
    # Only the MILP holds the trips of its sample, which the seed drew.
    if model.problem.uncertainty and not model.implicit and given.get("seed") != model.options.seed:
        built_in.add("seed")
    if late := [*changes, *given.keys() & built_in]:
        raise InputError(f"'{min(late)}' has no effect on a model that is already built")
    return model.problem, validated(Options, model.options.given() | given)


@shown_in_a_notebook()
def _written(solve: Callable[[], Result], problem: Instance, options: Options) -> Result:
    """Run `solve`, and write its result to any folder, with a sweep where that shows a range.

    The folder is checked first, so that no long run ends with nowhere to go.
    """
    if options.out is None:
        return solve()
    report.replaceable(Path(options.out))
    result = solve()
    report.write_or_rescue(result, options.out)
    if (
        _has_a_range(result, problem)
        and result.command in ("solve", "evaluate")
        and result.status != "limit"
    ):
        from secondbest.solvers.upper_level.sweep import sweep

        one_price = result.command == "solve" and problem.scheme.size == 1
        line = None if one_price else given_tolls.link_tolls(problem, result)
        if line is None or (line > problem.fixed_tolls).any():
            left = (options.time_limit or _SWEEP_SECONDS + result.seconds) - result.seconds
            with interruptible(min(max(left, 0.01), _SWEEP_SECONDS)) as budget:
                result = result.model_copy(update={"sweep": sweep(problem, line, options, budget)})
            report.write(result, options.out)
    return result


def _has_a_range(result: Result, problem: Instance) -> bool:
    """Say whether the best and the worst case differ, at these tolls or likely at others."""
    if not capabilities.allows("a sweep", problem.features):
        return False
    uneven = problem.network.interactions is not None or len(set(problem.weights)) > 1
    parted = not math.isclose(result.best or 0, result.worst or 0, rel_tol=1e-7)
    return problem.band is not None or parted or (uneven and result.unique is False)
