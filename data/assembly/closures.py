"""Sorts the links that are closed to some class in some period by whom and when that concerns."""

from collections import defaultdict
from collections.abc import Mapping

from secondbest.data.instance.turns import Case


class Closures:
    """The links that are closed to a class always, to all in a period, or to a class in one."""

    def __init__(self) -> None:
        self._links: defaultdict[Case, set[int]] = defaultdict(set)

    def add(self, closed: Mapping[Case, set[int]]) -> None:
        """Add what is closed in each case, where the cases are all classes × all periods."""
        of_class: dict[str | None, set[int]] = {}
        of_period: dict[str | None, set[int]] = {}
        for (name, period), links in closed.items():
            of_class[name] = of_class.get(name, links) & links
            of_period[period] = of_period.get(period, links) & links
        always = set.intersection(*of_class.values()) if closed else set()
        for (name, period), links in closed.items():
            self._links[name, None] |= of_class[name] - always
            self._links[None, period] |= of_period[period] - always
            self._links[name, period] |= links - of_class[name] - of_period[period]

    def of(self, name: str | None, period: str | None) -> tuple[int, ...]:
        """List the links that are closed in just this case. None stands for all."""
        return tuple(sorted(self._links.get((name, period), ())))

    def by_period(self, name: str) -> dict[str, tuple[int, ...]]:
        """List by period the links that are closed to this class alone, and only then."""
        periods = (
            period for class_name, period in list(self._links) if class_name == name and period
        )
        return {period: links for period in periods if (links := self.of(name, period))}
