"""For modellers: the Pyomo models, an interface to solvers, and views into a solution."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from secondbest import extending, given_tolls, loading, paper_names
from secondbest.data import capabilities, limits
from secondbest.data.assembly import selection
from secondbest.data.errors import InputError, warn
from secondbest.data.instance import Instance
from secondbest.data.labels import Label
from secondbest.data.problem import Problem
from secondbest.data.schema.options import Options
from secondbest.data.validation import validated
from secondbest.loading.options import split_keywords
from secondbest.models import roles
from secondbest.models.blocks import Model
from secondbest.models.roles import Role
from secondbest.solvers import build as building
from secondbest.solvers.backends import export as exporting
from secondbest.solvers.backends import gateway
from secondbest.solvers.backends.gateway import SolverInfo
from secondbest.solvers.backends.outcome import Outcome
from secondbest.solvers.lower_level.band import exact
from secondbest.solvers.lower_level.baseline import Baseline
from secondbest.solvers.lower_level.choice import lower_level_for, require_applicable
from secondbest.solvers.lower_level.many.equilibria import Equilibria
from secondbest.solvers.lower_level.many.face import find_face, free_links
from secondbest.solvers.model_loops.base_costs import supply_base_costs
from secondbest.solvers.model_loops.requirements import has_relaxation
from secondbest.solvers.results.parts import SweepPoint
from secondbest.solvers.results.result import Result
from secondbest.solvers.runtime.budget import UNLIMITED, interruptible
from secondbest.solvers.upper_level import sweep as sweeping
from secondbest.solvers.upper_level.evaluator import Evaluator
from secondbest.solvers.upper_level.interface import UpperLevel
from secondbest.solvers.verification import splitting

# Listing a band's pieces solves one model for every subset of the routes.
_MOST_ROUTES_FOR_PIECES = 12


@dataclass(frozen=True)
class BandStructure:
    """Routes as link ids, each one's critical band, and every set of them that has a piece."""

    routes: list[tuple[Label, ...]]
    critical_bands: list[float]
    pieces: list[tuple[int, ...]] | None


def build(
    problem: Any,
    formulation: str | Callable[[Problem], Model] = "kkt",
    *,
    tolls: Any = None,
    acceptable: Collection[int] | None = None,
    indifference: Sequence[float] | None = None,
    route: int | None = None,
    gamma: float | None = None,
    **keywords: Any,
) -> Model:
    """Build a formulation as a Pyomo model to read, edit and solve.

    Args:
        problem: Anything that `load` takes.
        formulation: A name in docs/models.md, or a builder of your own, as a function or as
            "FILE:FUNCTION".
        tolls: As in `evaluate`, for the formulations that are at given tolls.
        acceptable: For "band-piece", the numbers of the routes that may be used.
        indifference: For "band-ncp", each route's level within the band; zero by default.
        route: For "critical-band", the route's number.
        gamma: For "relaxation", the weight on being out of equilibrium.
        **keywords: Those of `load`, and the options that the formulation takes.

    Returns:
        A `ConcreteModel`, indexed by your ids and in your units.

    Examples:
        >>> import pyomo.environ as pyo
        >>> model = sb.build("two-arc", "kkt")
        >>> model.cap = pyo.Constraint(expr=model.revenue <= 2.125)
        >>> round(sb.solve(model).tolls[1], 3)
        0.5
    """
    _, source = extending.formulation_of(formulation)
    keywords = paper_names.with_options(paper_names.find(formulation), keywords)
    particular = {
        "acceptable": acceptable,
        "indifference": indifference,
        "route": route,
        "gamma": gamma,
    }
    given = {name: value for name, value in particular.items() if value is not None}
    inputs = _inputs(problem, tolls, keywords, None, **given)
    used = [*given, *inputs.options.model_fields_set, *(["tolls"] if tolls is not None else [])]
    return building.build(source, inputs, used)


def solve_model(
    model: Model,
    solver: str = "ipopt",
    *,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    tee: bool = False,
) -> Outcome:
    """Run one solver on any Pyomo model. Its answer is not verified.

    Args:
        model: It receives the values, and the duals in a `dual` suffix.
        solver: A name from `list_solvers`, or any that Pyomo knows.
        time_limit: In seconds.
        options: Passed on to the solver.
        tee: Print the solver's log.

    Returns:
        How the solver ended: its `status`, `objective`, and any `bound`.

    Examples:
        >>> model = sb.build("two-arc", "system-optimum")
        >>> round(sb.solve_model(model).objective, 3)
        31.0
    """
    _require_whole(model)
    supply_base_costs(model)
    with interruptible(validated(Options, {"time_limit": time_limit}).time_limit) as budget:
        return gateway.solve(model, solver, budget, {gateway.require(solver): options or {}}, tee)


def export(
    problem: Any,
    file: str | os.PathLike[str],
    *,
    model: str | Callable[[Problem], Model] | None = None,
    relaxation: float | None = None,
    **keywords: Any,
) -> list[Path]:
    """Write a model as a file for another solver.

    Args:
        problem: Anything that `load` takes, or a built model.
        file: Its ending says which format: .nl, .lp, .mps or .gms.
        model: The formulation to build; "kkt" by default.
        relaxation: The value of the model's `relaxation`; 0 by default.
        **keywords: Those of `build`.

    Returns:
        The files that were written.

    Examples:
        >>> sorted(path.name for path in sb.export("two-arc", "kkt.nl"))
        ['kkt.col', 'kkt.nl', 'kkt.row']
    """
    exporting.require_format(Path(file))
    keywords = {name: value for name, value in keywords.items() if value is not None}
    if not isinstance(problem, pyo.Block):
        built = build(problem, model or "kkt", **keywords)
    elif model is not None or keywords:
        late = min(keywords, default="model")
        raise InputError(f"'{late}' has no effect on a model that is already built")
    else:
        built = problem.clone()
    _require_whole(built)
    supply_base_costs(built)
    if relaxation is not None:
        if not has_relaxation(built):
            raise InputError("this model has no `relaxation` to set")
        built.relaxation.set_value(selection.amount(relaxation, "the relaxation"))
    if roles.has(built, Role.LEVEL_CHOICE) or not all(map(len, roles.with_role(built, Role.CUTS))):
        warn(
            "this is a master problem without the cuts that its method adds, so its flows may "
            "not be an equilibrium"
        )
    return exporting.write(built, Path(file))


def evaluator(problem: Any, **keywords: Any) -> Evaluator:
    """Give the equilibrium, objective and gradient as a function of the prices.

    Args:
        problem: Anything that `load` takes.
        **keywords: Those of `load`, and `risk`, `seed` and the others that say how tolls are
            evaluated.

    Returns:
        An object to call with prices, for a loop of your own. See docs/extending.md.

    Examples:
        >>> now = sb.evaluator("two-arc")([3])
        >>> round(now.objective, 3), now.gradient.round(3).tolist()
        (33.0, [2.0])
    """
    evaluating = ("risk", "seed", "regularise", "sample_space", "sample_size", "band_search")
    inputs = _inputs(problem, None, keywords, evaluating)
    read, options = inputs.problem, inputs.options
    require_applicable(read, options)
    if read.policy.stated:
        warn(
            "the evaluator's objective is travel time, and leaves out this problem's policy; to "
            "evaluate the policy, build its model and call load_into"
        )
    return Evaluator(UpperLevel(lower_level_for(read, Baseline.of(read), options)))


def list_solvers() -> list[SolverInfo]:
    """List the solvers that the package knows.

    Returns:
        For each, its `name`, what it `solves`, whether it is `available`, and in `detail` where it
        is or how to get it.

    Examples:
        >>> "highs" in [solver.name for solver in sb.list_solvers() if solver.available]
        True
    """
    return gateway.catalogue()


def split_tolls(problem: Any, result: Result, **keywords: Any) -> splitting.TollSplit:
    """Split a solution's tolls into marginal cost and a shift, from its multipliers.

    Args:
        problem: Anything that `load` takes.
        result: Of `solve` on that problem.
        **keywords: Those of `load` with which it was solved.

    Returns:
        `marginal` and `shift` by link, and the multipliers that gave them.

    Examples:
        >>> split = sb.split_tolls("two-arc-elastic", sb.solve("two-arc-elastic"))
        >>> round(split.marginal[1] + split.shift[1], 3)
        2.182
    """
    read = _inputs(problem, None, keywords, ()).problem
    capabilities.require("the split of tolls", read.features)
    if result.fingerprint != read.fingerprint or result.prices is None:
        raise InputError("the result must come from solving this problem, with the same keywords")
    return splitting.split(read, np.array(list(result.prices.values())))


def sample_equilibria(problem: Any, tolls: Any = None, count: int = 1000, **keywords: Any) -> Any:
    """Draw link flows uniformly from the equilibria at some tolls.

    Args:
        problem: Anything that `load` takes.
        tolls: As in `evaluate`. By default the existing ones.
        count: How many to draw. Successive ones are correlated.
        **keywords: Those of `load`, `seed` and `sample_space`.

    Returns:
        A pandas frame with a row for each sample, and a column for each link.

    Examples:
        >>> sb.sample_equilibria("three-link", {4: 5}, count=20).shape
        (20, 4)
    """
    import pandas as pd

    inputs = _inputs(problem, tolls, keywords, ("seed", "sample_space"))
    read, state, options = inputs.problem, inputs.state, inputs.options
    capabilities.require("sampling equilibria", read.features)
    validated(Options, {"sample_size": count})
    limits.require_sample_within(count, read.network.size, "links")
    flows = np.tile(state.flow, (count, 1))
    if face := find_face(inputs.engine, state, free_links(read.network), UNLIMITED):
        equilibria, space = Equilibria(read, face, UNLIMITED), options.sample_space or "links"
        shifts = equilibria.sample(count + count // 4, [options.seed], space, check_all=True)
        flows = np.array(
            [equilibria.flows(shift) for shift in np.resize(shifts, (count, shifts.shape[1]))]
        )
    return pd.DataFrame(
        flows[:, : read.network.roads], columns=read.network.links[: read.network.roads]
    )


def band_structure(problem: Any, tolls: Any = None, **keywords: Any) -> BandStructure:
    """List the routes that boundedly rational drivers could accept.

    Args:
        problem: Anything that `load` takes. It needs a band.
        tolls: As in `evaluate`. By default the existing ones.
        **keywords: Those of `load`.

    Returns:
        The `routes` as link ids, in the order of the band models; their `critical_bands`; and the
        sets of them that have `pieces`, or None past twelve routes.

    Examples:
        >>> len(sb.band_structure("braess").routes)
        3
    """
    inputs = _inputs(problem, tolls, keywords, ())
    read, routes = inputs.problem, inputs.routes
    few = len(routes.routes) <= _MOST_ROUTES_FOR_PIECES
    ids, roads = read.network.links, read.network.roads
    return BandStructure(
        [tuple(ids[a] for a in route.links if a < roads) for route in routes.routes],
        exact.critical_bands(read, routes),
        list(exact.acceptable_sets(read, routes)) if few else None,
    )


def sweep(problem: Any, tolls: Any = None, **keywords: Any) -> list[SweepPoint]:
    """Find the best, expected and worst objective along a line of tolls.

    Args:
        problem: Anything that `load` takes.
        tolls: As in `evaluate`; the line runs from none to twice these. Without them it runs over
            the range of the problem's one price.
        **keywords: Those of `load`, and the options that say how tolls are evaluated.

    Returns:
        Points with `toll`, `best`, `expected` and `worst`, which `plot_range` draws.

    Examples:
        >>> round(sb.sweep("two-arc")[0].worst, 3)
        31.5
    """
    inputs = _inputs(
        problem,
        tolls,
        keywords,
        ("seed", "sample_space", "sample_size", "band_search", "regularise"),
    )
    read = inputs.problem
    capabilities.require("a sweep", read.features)
    if tolls is None and read.scheme.size > 1:
        raise InputError(
            "this problem has several prices; give a vector of tolls, and the sweep will run "
            "over its multiples"
        )
    return sweeping.sweep(read, None if tolls is None else inputs.tolls, inputs.options, UNLIMITED)


def _require_whole(model: Any) -> None:
    """Refuse the formulation `policy`, whose flows only the engine can supply."""
    if getattr(model, "implicit", False):
        raise InputError(
            "the flows of formulation 'policy' come from the engine, so only solve can take it; "
            "for another solver, build 'kkt'"
        )


def _inputs(
    problem: Any,
    tolls: Any,
    keywords: dict[str, Any],
    takes: Collection[str] | None = None,
    **particular: Any,
) -> building.Inputs:
    """Read the problem and the tolls for a builder. Only the options it `takes` are allowed."""
    changes, given = split_keywords(keywords)
    options = validated(Options, given)
    if takes is not None and (unused := given.keys() - set(takes)):
        raise InputError(f"'{min(unused)}' does not apply here")
    read: Instance = loading.open_problem(problem, changes).problem
    return building.Inputs(
        read, given_tolls.link_tolls(read, {} if tolls is None else tolls), options, **particular
    )
