"""What a result's tolls change, and whether that is good news."""

import math
from functools import cached_property
from typing import Literal, NamedTuple

from secondbest.data.labels import Label
from secondbest.report.measures import Measure, Measures
from secondbest.solvers.results.parts import WORSE_THAN_NOTHING, Link
from secondbest.solvers.results.result import Result

Tone = Literal["good", "bad", "neutral"]
# As a share of a total, a change that is only rounding.
_UNCHANGED = 1e-7


class Aim(NamedTuple):
    """What the objective measures: a short `name`, a `phrase` that explains it, and its unit.

    It is `raised` if the objective is minus that. An aim with no natural zero is shown as a gain on
    the objective `without_tolls`.
    """

    name: str
    phrase: str
    measure: Measure
    raised: bool = False
    without_tolls: float | None = None

    @property
    def level(self) -> str:
        """The name of what `shown` returns."""
        return self.name if self.without_tolls is None else f"gain in {self.name}"

    def shown(self, objective: float) -> float:
        """Return the objective with the sign in which people read it."""
        return (self.without_tolls or 0.0) - objective if self.raised else objective


class Effects:
    """The changes that a result's tolls bring, for its report.

    A gain is positive. It is zero if it is only rounding, and None with nothing to compare.
    """

    def __init__(self, result: Result) -> None:
        self.result, self.units = result, Measures(result.units)

    @cached_property
    def new_tolls(self) -> list[tuple[Link, float]]:
        """The links whose toll has changed, and by how much. The highest come first."""
        links, assumed = self.result.links, self.result.assumptions
        existing = (assumed and assumed.existing_tolls) or [0.0] * len(links)
        changes = [(link, link.toll - old) for link, old in zip(links, existing, strict=True)]
        if self.result.added_tolls:
            changes = list(zip(links, self.result.added_tolls, strict=True))
        return sorted((pair for pair in changes if pair[1]), key=lambda pair: -pair[1])

    @property
    def single_tolls(self) -> list[tuple[Link, float]]:
        """Those of the `new_tolls` that no named price accounts for."""
        named = {link for price in self.result.named_prices if price.amount for link in price.links}
        return [(link, change) for link, change in self.new_tolls if link.id not in named]

    @property
    def distance_measure(self) -> Measure:
        """How to write the distance that all vehicles drive."""
        unit = self.result.distance_unit
        return Measure(unit and f"vehicle-{unit}", "")

    def road(self, link: Label) -> str:
        """Name a link: by its road and its id, or else by its id and its ends."""
        position = self._positions[link]
        if name := self.road_name(link):
            return f"{name} (link {link})"
        return (
            f"link {link} ({self.result.links[position].tail} → {self.result.links[position].head})"
        )

    def road_name(self, link: Label) -> str:
        """Return the name of a link's road, or nothing if it has none."""
        return self.result.road_names[self._positions[link]] if self.result.road_names else ""

    @cached_property
    def _positions(self) -> dict[Label, int]:
        """Each link's position, by its id."""
        return {link.id: a for a, link in enumerate(self.result.links)}

    @property
    def changes_anything(self) -> bool:
        """Whether there is a new toll, or any added capacity."""
        return bool(self.new_tolls or self.result.built)

    @property
    def warnings(self) -> list[str]:
        """The warnings on the input. A page says in its own words if the tolls do harm."""
        return [text for text in self.result.warnings if not text.endswith(WORSE_THAN_NOTHING)]

    @property
    def elastic(self) -> bool:
        """Whether the number of trips depends on their cost."""
        return self.result.net_benefit is not None or self.responds

    @property
    def responds(self) -> bool:
        """Whether the trips pivot on those without new tolls."""
        return bool(self.result.assumptions and self.result.assumptions.responses)

    @property
    def welfare_measure(self) -> Measure:
        """The unit of `welfare_gain`."""
        return self.units.money if self.kind == "welfare" else self.units.total

    @property
    def time_saved(self) -> float | None:
        """The fall in total travel time."""
        return self._fall(self.result.untolled_total_time, self.result.total_time)

    @property
    def benefit_gained(self) -> float | None:
        """The rise in net benefit, or in welfare if trips respond or roads are built, in time."""
        by_welfare = self.responds or self.result.expansions
        if by_welfare and (gain := self.result.welfare_gain_in_time) is not None:
            return gain if abs(gain) > _UNCHANGED * self.result.total_time else 0.0
        return self._fall(self.result.net_benefit, self.result.untolled_net_benefit)

    @property
    def gain(self) -> float | None:
        """The fall in the objective."""
        before, now = self.result.untolled_objective, self.result.objective
        return self._fall(before, now, 1.0 if self.kind == "efficiency" else 0.0)

    @cached_property
    def kind(self) -> str:
        """The kind of objective: as in `assumptions.aim`, which old results lack, or "weighted"."""
        result, assumed = self.result, self.result.assumptions
        if assumed:
            uneven = assumed.weighted or assumed.count_tolls
            return "weighted" if assumed.aim == "time" and uneven else assumed.aim
        plain = result.total_time if result.net_benefit is None else -result.net_benefit
        if math.isclose(result.objective, plain, rel_tol=1e-12):
            return "time"
        by_share = result.scenarios and math.isclose(-result.objective, result.efficiency or 0)
        return "efficiency" if by_share else "own"

    @cached_property
    def aim(self) -> Aim:
        """What the objective measures, in words and units."""
        aim, assumed = self._plain_aim, self.result.assumptions
        if self.result.expansions and self.kind != "own":
            name, word = (f"net {aim.name}", "less") if aim.raised else ("total cost", "plus")
            phrase = f"{aim.phrase}, {word} the cost of what is built"
            aim = aim._replace(name=name.replace("net net", "net"), phrase=phrase)
        if assumed and assumed.cvar:
            worst = f"in the worst {100 * (1 - assumed.cvar):.4g}% of scenarios"
            aim = aim._replace(name=f"{aim.name} at worst", phrase=f"{aim.phrase}, {worst}")
        return aim

    @property
    def _plain_aim(self) -> Aim:
        """The aim without any investment, and in the mean over any scenarios."""
        units, assumed = self.units, self.result.assumptions
        if self.responds and self.kind in ("time", "welfare", "weighted"):
            name = "weighted welfare" if self.kind == "weighted" else "welfare"
            phrase = f"{name}, which is the new revenue less what travellers lose"
            return Aim(name, phrase, self.welfare_measure, True, self.result.untolled_objective)
        if self.kind == "time" and self.elastic:
            phrase = "net benefit, which is what the trips are worth less the time that they take"
            return Aim("net benefit", phrase, units.total, raised=True)
        if self.kind == "welfare" and self.elastic:
            phrase = "welfare, which is what the trips are worth less their time, both in money"
            return Aim("welfare", phrase, units.money, raised=True)
        if self.kind == "weighted" and assumed:
            ways = ["some roads' time weighted more than others'"] if assumed.weighted else []
            ways += ["toll payments counted as lost time"] if assumed.count_tolls else []
            time = f"travel time with {' and '.join(ways)}"
            if self.elastic:
                phrase = f"a weighted net benefit, which is what the trips are worth less {time}"
                return Aim("weighted net benefit", phrase, units.total, raised=True)
            return Aim("weighted cost", f"a weighted cost, which is {time}", units.total)
        share = Measure("%", "", 100)
        return {
            "time": Aim("travel time", "total travel time", units.total),
            "welfare": Aim("cost of time", "travel time at its value in money", units.money),
            "revenue": Aim("revenue", "revenue", units.money, raised=True),
            "efficiency": Aim(
                "share achieved", "the mean share of the possible saving", share, True
            ),
            "own": Aim("objective", "the model's own objective", units.plain),
        }[self.kind]

    @property
    def has_own_aim(self) -> bool:
        """Whether the objective is more than travel time or net benefit would tell."""
        assumed = self.result.assumptions
        beyond = self.result.expansions or (assumed and assumed.cvar)
        return self.kind not in ("time", "efficiency") or bool(beyond)

    @property
    def spread(self) -> tuple[float, float] | None:
        """The best and the worst case, if they differ."""
        best, worst = self.result.best, self.result.worst
        return (
            (best, worst)
            if best is not None and worst is not None and self._fall(worst, best)
            else None
        )

    def _fall(self, before: float | None, now: float | None, least: float = 0.0) -> float | None:
        """Return how far a total has fallen, with zero for a change that is only rounding."""
        if before is None or now is None or self.result.command == "assign":
            return None
        return before - now if abs(before - now) > _UNCHANGED * max(abs(before), least) else 0.0


def tone(gain: float | None) -> Tone:
    """Say whether a gain is good news, bad news or neither."""
    return "neutral" if not gain else "good" if gain > 0 else "bad"
