"""Gives a problem its prices: selects their links, sets their limits and records their areas."""

from collections.abc import Callable, Iterable, Sized
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data.arrays import Ints
from secondbest.data.assembly import selection, tolls
from secondbest.data.errors import InputError
from secondbest.data.instance import Instance
from secondbest.data.problem import Problem
from secondbest.data.problem.tolls import Price, TollScheme
from secondbest.data.schema.study import Study
from secondbest.solvers.lower_level.baseline import Baseline

EVERY_LINK = "No link was named as tollable, so every link is; see --tollable."


def link_selector(problem: Problem, folder: Path) -> Callable[..., list[int]]:
    """Return a function that finds links by any of their names, with files in `folder`."""
    baseline = cache(lambda: Baseline.of(Instance.of(replace(problem, logit=None))))

    def with_excess(percent: float) -> Ints:
        """Find the links whose untolled flow exceeds the system optimum's by this percentage."""
        untolled, optimum = baseline().untolled.flow, baseline().optimum.flow
        excess = untolled - (1 + percent / 100) * optimum
        excess = excess[baseline().engine.problem.period_index.position].max(axis=0)
        return np.flatnonzero(excess[: problem.network.roads] > 1e-7 * untolled.max())

    select = partial(selection.select_links, problem.network, problem.reading)
    return lambda names, place=folder: select(names, place, with_excess)


def with_prices(
    problem: Problem, study: Study, select: Callable[..., list[int]], changes: dict[str, Any]
) -> Problem:
    """Give a problem its prices and their limits. A keyword also clears the limits it rules out."""
    network, spec, scheme, notes = problem.network, study.tolls, problem.scheme, problem.notes
    prices: Iterable[Price] = scheme.prices
    # With capacity to choose, a problem needs no tolls. One that is already read has what it has.
    needs_tolls = not problem.expansions or (bool(study.expansions) and spec.tollable is None)
    if "tollable" in changes:
        named = changes["tollable"]
        none = problem.expansions and isinstance(named, Sized) and not len(named)
        prices = () if none else tolls.link_prices(network, select(named, Path()))
        notes = tuple(note for note in notes if note != EVERY_LINK)
    elif not scheme.prices and not (prices := tolls.prices(spec, problem, select)) and needs_tolls:
        prices, notes = tolls.link_prices(network, select("all")), (*notes, EVERY_LINK)
    max_toll, levels = _first(spec.max_toll, scheme.max_toll), _first(spec.levels, scheme.levels)
    step, max_tolled = _first(spec.step, scheme.step), _first(spec.max_tolled, scheme.max_tolled)
    if "levels" in changes:
        max_toll, step = changes.get("max_toll"), changes.get("toll_step")
        prices = [replace(price, levels=None, upper=None) for price in prices]
    elif "toll_step" in changes:
        levels, prices = None, [replace(price, levels=None) for price in prices]
    if "max_toll" in changes:
        prices = [replace(price, upper=None) for price in prices]
    if levels is not None and not len(levels):
        raise InputError("levels must list at least one toll")
    levels = levels and tuple(levels)
    new = TollScheme(
        tuple(prices), max_toll, levels, max_tolled, scheme.fixed, step, scheme.existing
    )
    return replace(problem, scheme=new, notes=notes)


def with_cordons(problem: Problem, study: Study, folder: Path, changes: dict[str, Any]) -> Problem:
    """Record the areas that the prices are for, which reports draw and describe."""
    named = [
        (links, folder) for links in (study.tolls.tollable, *(p.links for p in study.tolls.prices))
    ]
    named = [(changes["tollable"], Path())] if "tollable" in changes else named
    areas = partial(selection.cordons_in, problem.network, problem.reading)
    cordons = {
        each.name: each
        for links, place in named
        for each in areas(links if links is not None else [], place)
    }
    if not cordons and not (problem.reading.cordons and "tollable" in changes):
        return problem
    return replace(problem, reading=replace(problem.reading, cordons=tuple(cordons.values())))


def _first(*values: Any) -> Any:
    """Return the first value that is not None."""
    return next((value for value in values if value is not None), None)
