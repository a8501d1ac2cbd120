"""Which method serves which problem and options, and what `auto` chooses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from secondbest.data import limits
from secondbest.data.errors import InputError
from secondbest.data.options import Options
from secondbest.data.problem import Problem
from secondbest.solvers import direct_search, levels, sensitivity, siting, smoothing
from secondbest.solvers.criterion import FEW_PRICES, Criterion
from secondbest.solvers.mpec import cutting, relaxation
from secondbest.solvers.run import Found, Run
from secondbest.solvers.uncertain import milp, saa

# `auto` enumerates if that takes no more work than this, which is about two minutes.
_ENUMERATION_WORK = 2e9


@dataclass(frozen=True)
class Method:
    """`options` are those that it uses beyond the common ones; `handles` are problem features."""

    driver: Callable[..., Found]
    options: str
    handles: str
    needs: str = ""


def _gradient_search(run: Run) -> Found:
    if not run.criterion.smooth and run.problem.scheme.size > FEW_PRICES:
        run.notes.append(
            f"With over {FEW_PRICES} prices the search follows one equilibrium, and the attitude "
            "to risk judges only its answer. Method 'simplex' searches by the attitude itself."
        )
    return siting.solve(run) if run.problem.scheme.selective else sensitivity.solve(run)


_SEARCH = "starts max_iterations scheduler"
_MODEL = "solver max_iterations"
_BY_VALUE = "elastic general attitude band regularised uncertain"
METHODS = {
    "sensitivity": Method(
        _gradient_search, _SEARCH, "elastic general attitude uncertain selective"
    ),
    "kkt": Method(relaxation.solve_kkt, _MODEL, "elastic general"),
    "mpec": Method(relaxation.solve_mpec, f"{_MODEL} transformation", "elastic general"),
    "gap": Method(relaxation.solve_gap, _MODEL, "elastic general"),
    "cutting": Method(cutting.solve, _MODEL, "elastic general"),
    "simplex": Method(direct_search.solve_simplex, _SEARCH, _BY_VALUE),
    "sorna": Method(direct_search.solve_sorna, "max_iterations exploration", _BY_VALUE),
    "enumerate": Method(
        levels.solve_by_enumeration, "scheduler", f"{_BY_VALUE} selective", "levels"
    ),
    "local-search": Method(
        levels.solve_by_local_search, _SEARCH, f"{_BY_VALUE} selective", "levels"
    ),
    "milp": Method(
        milp.solve, f"{_MODEL} linearisation scheduler", "attitude uncertain selective", "levels"
    ),
    "saa": Method(
        saa.solve,
        "solver linearisation replications confidence scheduler",
        "general attitude selective",
        "levels uncertain",
    ),
}
OWN_OPTIONS = {option for method in METHODS.values() for option in method.options.split()}
_FEATURES = {
    "levels": "toll levels",
    "selective": "--max-tolled",
    "elastic": "elastic demand",
    "general": "interacting or user-defined costs",
    "attitude": "a neutral or averse attitude to many equilibria",
    "band": "a band",
    "regularised": "--regularise",
    "uncertain": "uncertain demand",
}


def check_attitude(problem: Problem, options: Options) -> None:
    """Refuse the options on drivers and demand that this problem would leave unused."""
    uncertain = problem.uncertainty is not None
    band = problem.band is not None
    given = options.given()
    sampled = not (uncertain or band or options.regularise)
    rules = {
        "band_search": (band, "it needs --band"),
        "regularise": (not (uncertain or band), "it takes neither a band nor uncertain demand"),
        "sample_space": (
            not (band or options.regularise),
            "it applies to samples of many equilibria",
        ),
        "sample_size": (
            uncertain or options.risk == "neutral",
            "it needs uncertain demand or --risk neutral",
        ),
        "evaluation_size": (
            sampled or (uncertain and options.method in ("auto", "saa")),
            "it applies to samples of many equilibria and to method 'saa'",
        ),
    }
    for option, (applies, reason) in rules.items():
        if option in given and not applies:
            raise InputError(f"{flag(option)} does not apply here: {reason}")
    for size in (options.sample_size, options.evaluation_size):
        limits.require_sample_within(size or 0, problem.demand.size * uncertain, "OD pairs")
    limits.require_within(
        options.replications or 0, limits.REPLICATIONS, "replications", "lower --replications"
    )
    if options.risk == "neutral" and (band or options.regularise):
        raise InputError(
            "--risk neutral needs a distribution over the flows, and those within a band or a "
            "regularised gap form no convex set that has a natural one; use prone or averse"
        )


def choose(criterion: Criterion, options: Options) -> str:
    """The method asked for, or the first of `auto`'s preferences that fits; else an error."""
    preferred = [*_preferences(criterion, options), *METHODS]
    fitting = [name for name in preferred if not _obstacle(name, criterion, options)]
    if options.method in fitting or (options.method == "auto" and fitting):
        return fitting[0] if options.method == "auto" else options.method
    name = preferred[0] if options.method == "auto" else options.method
    if fitting:
        way_out = f"use method '{fitting[0]}'"
    else:
        plain = options.model_copy(update=dict.fromkeys(OWN_OPTIONS))
        other = next((n for n in preferred if not _obstacle(n, criterion, plain)), None)
        unused = other and _obstacle(other, criterion, options)
        way_out = (
            f"method '{other}' serves this problem, but {unused}"
            if other and other != name
            else "drop that option"
            if other
            else "give --levels, and use method 'local-search'"
        )
    raise InputError(f"method '{name}' {_obstacle(name, criterion, options)}; {way_out}")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _features(criterion: Criterion, options: Options) -> list[str]:
    problem = criterion.problem
    present = {
        "levels": bool(problem.scheme.choices),
        "uncertain": problem.uncertainty is not None,
        "band": problem.band is not None,
        "regularised": options.regularise is not None,
        "selective": problem.scheme.selective,
        "elastic": problem.elastic,
        "general": not smoothing.applies_to(problem),
        "attitude": options.risk in ("neutral", "averse") and not criterion.smooth,
    }
    return [feature for feature, there in present.items() if there]


def _obstacle(name: str, criterion: Criterion, options: Options) -> str | None:
    method, problem, features = METHODS[name], criterion.problem, _features(criterion, options)
    for feature in features:
        if feature not in f"{method.handles} {method.needs}".split():
            return f"cannot take {_FEATURES[feature]}"
    for feature in method.needs.split():
        if feature not in features:
            return f"needs {_FEATURES[feature]}"
    for option in options.given().keys() & OWN_OPTIONS - set(method.options.split()):
        return f"has no use for {flag(option)}"
    if "uncertain" in features and options.evaluation_size and name != "saa":
        return "has no use for --evaluation-size"
    flows = problem.origin_flow_count * criterion.equilibria
    if flows > limits.MODEL_FLOWS.get(name, flows):
        return f"has a limit of {limits.MODEL_FLOWS[name]:,} origin flows, and this takes {flows:,}"
    if (
        name == "enumerate"
        and levels.count(problem.scheme) * criterion.equilibria > limits.ENUMERATION
    ):
        return f"has a limit of {limits.ENUMERATION:,} toll vectors × scenarios"
    return None


def _preferences(criterion: Criterion, options: Options) -> Iterator[str]:
    scheme = criterion.problem.scheme
    if scheme.choices:
        if levels.count(scheme) * criterion.work <= _ENUMERATION_WORK:
            yield "enumerate"
        yield "local-search"
    elif criterion.problem.band is not None or options.regularise:
        yield "simplex"
    elif not criterion.smooth and scheme.size <= FEW_PRICES and not scheme.selective:
        yield "sorna" if options.risk == "neutral" else "simplex"
    else:
        yield "sensitivity"
