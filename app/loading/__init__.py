"""Opens a problem: reads it, applies keywords and prices to it, and reduces it to an instance."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data.assembly import selection, tolls
from secondbest.data.assembly.policies import policy
from secondbest.data.errors import collecting_warnings
from secondbest.data.instance import Instance, as_stated
from secondbest.data.problem import Problem
from secondbest.data.schema.keywords import checked_changes, overridden
from secondbest.data.schema.study import Study
from secondbest.loading.changes import (
    changed,
    made_elastic,
    require_some_effect,
    warned_of_own_values_of_time,
    with_logit,
    with_warnings,
)
from secondbest.loading.prices import link_selector, with_cordons, with_prices
from secondbest.loading.sources import bare_study, read


@dataclass(frozen=True)
class Opened:
    """A problem's instance, with the study that it came from and that study's folder.

    A study `from_file` is data: it may not run a program, nor reach another machine.
    """

    problem: Instance
    study: Study
    folder: Path
    from_file: bool


def open_problem(
    source: Any,
    given: dict[str, Any],
    *,
    priced: bool = True,
    edit: Callable[[Study], Study] = lambda study: study,
) -> Opened:
    """Read a problem, apply the `given` keywords to it, and reduce it to its instance.

    `edit` changes the study before its files are read. Unless the problem is to be `priced`, it
    gets no prices, which may spare the equilibria that choose the tollable links.
    """
    if (levels := given.get("levels")) is not None:
        words = levels.split(",") if isinstance(levels, str) else np.ravel(levels).tolist()
        given = given | {"levels": [selection.amount(word, "a toll level") for word in words]}
    changes = checked_changes(given)
    if isinstance(source, Problem):
        study, folder = overridden(bare_study(source.name), changes), Path()
        problem = changed(as_stated(source), study, changes)
    else:
        study, folder, problem = read(source, changes, edit)
    require_some_effect(problem, changes)
    if "value_of_time" in changes:
        problem = warned_of_own_values_of_time(problem)
    if study.demand.elastic_seed is not None:
        problem = made_elastic(problem, study.demand.elastic_seed)
    select = link_selector(problem, folder)
    with collecting_warnings() as warnings:
        if study.expansions:
            expansions = tolls.expansions(study.expansions, problem.network, select)
            problem = replace(problem, expansions=expansions)
        if not problem.policy.stated and (stated := policy(study, problem, select)).stated:
            problem = replace(problem, policy=stated)
        if priced:
            problem = with_prices(problem, study, select, changes)
        problem = with_cordons(problem, study, folder, changes)
    problem = with_warnings(problem, warnings)
    problem = with_logit(problem, study.drivers)
    return Opened(instance_of(problem), study, folder, isinstance(source, str | os.PathLike))


def instance_of(problem: Problem) -> Instance:
    """Reduce a problem, and find the routes that any logit drivers consider."""
    if problem.logit is None:
        return Instance.of(problem)
    from secondbest.solvers.engine.logit.engine import with_route_set

    return with_route_set(Instance.of(problem))


def with_named_prices(opened: Opened) -> Instance:
    """Give the problem its study's shared prices, which given tolls may name."""
    problem, spec = opened.problem.stated, opened.study.tolls
    if problem.scheme.prices or not spec.prices:
        return opened.problem
    select = link_selector(problem, opened.folder)
    prices = tolls.prices(spec.model_copy(update={"tollable": None}), problem, select)
    plain = tuple(replace(price, lower=0.0, upper=None, levels=None) for price in prices)
    return Instance.of(replace(problem, scheme=replace(problem.scheme, prices=plain)))
