"""`--vary KEY=1,2,5`: a flag, or any number in a study, at each of several values."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from secondbest import loading
from secondbest.data.arrays import require_amounts
from secondbest.data.errors import InputError, suggestion
from secondbest.data.problem import Problem
from secondbest.data.schema.options import Options
from secondbest.data.schema.study import Study
from secondbest.data.validation import validated
from secondbest.loading.changes import warned_of_own_values_of_time
from secondbest.loading.options import split_keywords
from secondbest.loading.sources import bare_study

# Other keywords take numbers too, but no curve is drawn over them.
_FLAGS = (
    "max_tolled", "max_toll", "toll_step", "min_revenue", "max_revenue", "value_of_time", "band",
    "logit", "elasticity", "default_speed", "default_lanes", "default_capacity", "elastic_seed",
    "max_investment", "cvar",
    *(name for name in Options.model_fields if name not in ("jobs", "scheduler", "out")),
)  # fmt: skip
_TABLES = ("network", "demand", "drivers", "response", "tolls", "policy")
_MOST_VALUES = 200
_SCALE = "value_of_time_scale"


@dataclass(frozen=True)
class Varied:
    """A key, as the user gave it, and the values to solve at."""

    key: str
    values: tuple[float, ...]

    @classmethod
    def of(cls, given: Any) -> "Varied":
        """Read it from text, or from a mapping of one key to its values."""
        if isinstance(given, Mapping) and len(given) == 1:
            ((key, words),) = given.items()
        elif isinstance(given, str) and "=" in given:
            key, _, words = given.rpartition("=")
        else:
            raise InputError("vary takes one key and its values, such as max-tolled=1,2,5")
        try:
            numbers = [
                float(word) for word in (words.split(",") if isinstance(words, str) else words)
            ]
        except (TypeError, ValueError):
            raise InputError(f"{key} can be varied over numbers, not {words!r:.60}") from None
        if not 0 < len(numbers) <= _MOST_VALUES:
            raise InputError(f"give from 1 to {_MOST_VALUES} values of {key}")
        whole = (int(x) if x.is_integer() else x for x in numbers)
        return cls(str(key).strip().removeprefix("--"), tuple(dict.fromkeys(whole)))

    @classmethod
    def several(cls, given: Any) -> list["Varied"]:
        """Read any number of keys: from a list, or from a mapping of each key to its values."""
        if isinstance(given, Mapping) and given:
            given = [{key: values} for key, values in given.items()]
        entries = given if isinstance(given, list | tuple) else [] if given is None else [given]
        varied = list(map(cls.of, entries))
        if len({each.key for each in varied}) < len(varied):
            raise InputError("a key is varied twice; give all its values at once")
        return varied

    def opened(
        self, source: Any, keywords: dict[str, Any], value: float
    ) -> tuple[loading.Opened, dict[str, Any]]:
        """Open the problem at this value, and return it with the options that were given."""
        name = self.key.replace("-", "_")
        if keywords.get(name.rpartition(".")[2]) is not None:
            raise InputError(f"{self.key} is both varied and given; drop one")
        if name == _SCALE:
            changes, given = split_keywords(keywords)
            opened = loading.open_problem(source, changes)
            scaled = _scale_values_of_time(opened.problem.stated, value)
            return replace(opened, problem=loading.instance_of(scaled)), given
        if name in _FLAGS:
            changes, given = split_keywords(keywords | {name: value})
            return loading.open_problem(source, changes), given
        path = self._path()
        if isinstance(source, Problem):
            raise InputError(f"{self.key} is a key of a study, and this problem is already read")
        changes, given = split_keywords(keywords)
        opened = loading.open_problem(source, changes, edit=lambda s: _with(s, path, value))
        if path == ["drivers", "value_of_time"]:
            warned = warned_of_own_values_of_time(opened.problem.stated)
            opened = replace(opened, problem=loading.instance_of(warned))
        return opened, given

    def _path(self) -> list[str]:
        """Find the key's path in a study, such as ["demand", "scale"]."""
        if "." in self.key:
            return self.key.split(".")
        name = self.key.replace("-", "_")
        keys = {t: type(getattr(bare_study(""), t)).model_fields for t in _TABLES}
        if table := next((t for t in _TABLES if name in keys[t]), None):
            return [table, name]
        known = [*_FLAGS, _SCALE, *(key for table_keys in keys.values() for key in table_keys)]
        hint = suggestion(name, known) or "; name a flag, or a study's key such as demand.scale"
        raise InputError(f"there is no '{self.key}' to vary{hint}")


def _scale_values_of_time(problem: Problem, factor: float) -> Problem:
    """Multiply every value of time: that of all drivers, each class's and each period's."""
    require_amounts(factor, "value-of-time-scale", positive=True)

    def scaled(parts: Any) -> Any:
        changed = (
            replace(p, value_of_time=p.value_of_time and factor * p.value_of_time)
            for p in parts or ()
        )
        return tuple(changed) or None

    groups = {"classes": scaled(problem.classes), "periods": scaled(problem.periods)}
    return replace(problem, value_of_time=factor * problem.value_of_time, **groups)


def _with(study: Study, path: list[str], value: float) -> Study:
    """Set a value in a study. An item of a list goes by its name, or by its number from 1."""
    whole = place = study.model_dump(exclude_unset=True, by_alias=True)
    for depth, step in enumerate(path):
        key: Any = step
        if isinstance(place, list):
            names = [
                item.get("name", item.get("id")) if isinstance(item, dict) else None
                for item in place
            ]
            numbers = {str(n + 1): n for n in range(len(place))}
            key = (numbers | {str(name): n for n, name in enumerate(names) if name}).get(step)
        if key is None or not isinstance(place, dict | list):
            raise InputError(f"the study's {'.'.join(path[:depth])} has no '{step}' to vary")
        if depth == len(path) - 1:
            place[key] = value
        else:
            place = place[key] if isinstance(place, list) else place.setdefault(key, {})
    return validated(Study, whole)
