"""Which method serves which problem and options, and what `auto` chooses."""

from collections.abc import Iterator

from secondbest.data.errors import InputError
from secondbest.data.options import Options, flag
from secondbest.solvers.criteria import smoothing
from secondbest.solvers.criteria.criterion import FEW_PRICES, Criterion
from secondbest.solvers.methods.interface import Feature, Method
from secondbest.solvers.methods.parts import levels
from secondbest.solvers.methods.registry import METHODS, OWN_OPTIONS

# `auto` enumerates if that takes no more work than this, which is about two minutes.
_ENUMERATION_WORK = 2e9


def choose(criterion: Criterion, options: Options) -> Method:
    """The method asked for, or the first of `auto`'s preferences that fits; else an error."""
    preferred = [*_preferences(criterion, options), *METHODS]
    fitting = [name for name in preferred if not _obstacle(name, criterion, options)]
    if options.method in fitting or (options.method == "auto" and fitting):
        return METHODS[fitting[0] if options.method == "auto" else options.method]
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


def _features(criterion: Criterion, options: Options) -> list[Feature]:
    problem = criterion.problem
    present = {
        Feature.LEVELS: bool(problem.scheme.choices),
        Feature.UNCERTAIN_DEMAND: problem.uncertainty is not None,
        Feature.BAND: problem.band is not None,
        Feature.REGULARISED: options.regularise is not None,
        Feature.MAX_TOLLED: problem.scheme.selective,
        Feature.ELASTIC_DEMAND: problem.elastic,
        Feature.GENERAL_COSTS: not smoothing.applies_to(problem),
        Feature.ATTITUDE: options.risk in ("neutral", "averse") and not criterion.smooth,
    }
    return [feature for feature, there in present.items() if there]


def _obstacle(name: str, criterion: Criterion, options: Options) -> str | None:
    method, features = METHODS[name], _features(criterion, options)
    if beyond := [f for f in features if f not in (*method.takes, *method.needs)]:
        return f"cannot take {beyond[0].value}"
    if lacking := [feature for feature in method.needs if feature not in features]:
        return f"needs {lacking[0].value}"
    if unused := options.given().keys() & OWN_OPTIONS - set(method.options):
        return f"has no use for {flag(min(unused))}"
    if Feature.UNCERTAIN_DEMAND in features and options.evaluation_size and not method.verified_on:
        return "has no use for --evaluation-size"
    if (limit := method.limit) and (size := limit.count(criterion)) > limit.most:
        shown = f"{size:,}" if size < 10**15 else "far more"
        return f"has a limit of {limit.most:,} {limit.what}, and this takes {shown}"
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
