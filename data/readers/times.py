"""Free-flow times: as the file gives them, or from lengths and speeds in the units it shows."""

import re

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.errors import InputError, counted, warn
from secondbest.data.problem import unit_names
from secondbest.data.problem.unit_names import KILOMETRES, KILOMETRES_AN_HOUR, MINUTES
from secondbest.data.readers.companions import Companions
from secondbest.data.readers.dialects import Dialect
from secondbest.data.readers.table import Table
from secondbest.data.readers.uses import LinkTypes
from secondbest.data.schema.inputs import NetworkSpec

# Minutes on the typical link that deserve a look, and that cannot be meant.
_LONG, _ABSURD = 30, 120
_SLOWEST, _FASTEST = 3, 200
_STATE_UNITS = "state the units as length_unit and speed_unit under [network]"


class Times:
    """Works out a link table's free-flow times and their unit.

    `span` is what the coordinates give for one unit of length, in kilometres if `geographic`.
    """

    def __init__(
        self,
        table: Table,
        dialect: Dialect,
        spec: NetworkSpec,
        companions: Companions,
        span: float | None,
        geographic: bool,
    ) -> None:
        self._table, self._dialect, self._spec, self._companions = table, dialect, spec, companions
        self._span, self._geographic = span, geographic
        # Of the times that `free_flow` gave. Unless it is `known`, minutes are assumed.
        self.unit, self.known = "min", False

    def free_flow(
        self, types: LinkTypes, closed: Flags, notes: list[str], stated: str | None
    ) -> Floats:
        """Return each link's free-flow time, NaN only if closed. `stated` is the study's unit."""
        table = self._table
        given, minutes = (table.amounts(r, infinite=True) for r in ("free_flow_time", "vdf_fftt"))
        unit = unit_names.known(table.units.get("free_flow_time"), MINUTES)
        unit = unit or (
            "s" if self._dialect is Dialect.OSMNX and "free_flow_time" in table else None
        )
        if "vdf_fftt" in table:
            notes.append("Times are those of VDF_fftt, taken to be minutes.")
            table.units["vdf_fftt"] = "min"
            given, unit = (
                np.where(np.isnan(minutes), given * MINUTES[unit or "min"][0], minutes),
                "min",
            )
        elif (unit := unit or stated) and "free_flow_time" in table:
            table.units["free_flow_time"] = unit
        if stated and unit != stated:
            raise InputError(
                f"{table.source}: its times are in {unit}, but the unit of time is given as "
                f"{stated}; correct or drop that"
            )
        self.unit, self.known = unit or "min", bool(unit or np.isnan(given).all())
        if unit not in (None, "min"):
            notes.append(f"Times are in {unit}, and so the value of time is money per {unit}.")
        if unit:
            self._check_implied_speed(given * MINUTES[unit][0])
        if not (derived := np.isnan(given) & ~closed).any():
            return given
        from_speed = self._derived(types, derived, notes) / MINUTES[unit or "min"][0]
        if not unit and (~np.isnan(given) & ~closed).any():
            warn(
                f"{table.source}: {counted(int(derived.sum()), 'link')} without a time, given one "
                "in minutes from length and speed; if the other times are not minutes, say so in "
                "their header, as in 'time (s)'"
            )
        return np.where(derived, from_speed, given)

    def speed_measure(self) -> tuple[float, str]:
        """Return the factor from length / time to speed, and its unit. Call `free_flow` first."""
        stated = self._table.units
        per_hour = 60 / MINUTES[self.unit][0]
        shown = self._geographic and self._span and unit_names.shown_by_coordinates(self._span)
        length = (
            unit_names.known(stated.get("length"), KILOMETRES) or self._stated_length() or shown
        )
        if not length:
            return per_hour, "units of length per hour"
        speed = unit_names.known(self._spec.speed_unit or stated.get("speed"), KILOMETRES_AN_HOUR)
        speed = speed or unit_names.known(self._companions.speed_unit, KILOMETRES_AN_HOUR)
        if speed not in ("kph", "mph"):
            speed = "mph" if length in ("mi", "ft") else "kph"
        return per_hour * KILOMETRES[length][0] / KILOMETRES_AN_HOUR[speed][0], speed

    def kilometres(self) -> tuple[str | None, Floats | None]:
        """Return the unit of the links' lengths and those lengths in km, if the unit is known."""
        table, length = self._table, self._table.amounts("length")
        span = self._span and self._span * (
            1 if self._geographic else self._companions.coordinate_unit
        )
        unit = unit_names.known(table.units.get("length"), KILOMETRES)
        unit = unit_names.known(self._spec.length_unit, KILOMETRES) or unit or self._stated_length()
        if table.adopt("length in miles", "vdflengthmi") and not self._spec.length_unit:
            # TAPLite gives each length twice, which shows the unit of the other one.
            in_km = table.amounts("length in miles") * unit_names.MILE
            if np.isfinite(in_km).all() and (ratio := unit_names.span_per_length(in_km, length)):
                return unit_names.shown_by_coordinates(ratio) or unit, in_km
        unit = unit or (unit_names.shown_by_coordinates(span) if span else None)
        return unit, None if unit is None else np.nan_to_num(length) * KILOMETRES[unit][0]

    def _derived(self, types: LinkTypes, wanted: Flags, notes: list[str]) -> Floats:
        """Work out the `wanted` times in minutes from length and speed."""
        table, minutes = self._table, np.full(len(self._table), np.nan)
        if table.has("vdflengthmi") and table.has("vdffreespeedmph"):
            table.adopt("length in miles", "vdflengthmi")
            table.adopt("speed in mph", "vdffreespeedmph")
            speed = table.amounts("speed in mph")
            minutes = 60 * table.amounts("length in miles") / np.where(speed > 0, speed, np.nan)
            if not (wanted := wanted & np.isnan(minutes)).any():
                return minutes
        length, speed = table.amounts("length"), table.amounts("speed")
        if "length" not in table:
            others = f" among {', '.join(table.unused)[:200]}" if table.unused else ""
            table.refuse(
                wanted,
                f"no free-flow time, and no length to give one{others}; fill it in, or name the "
                'column with columns = { free_flow_time = "..." }',
            )
        table.refuse(wanted & np.isnan(length), "no free-flow time, and no length; fill in either")
        speed = types.filled(np.where(speed > 0, speed, np.nan), self._spec.default_speed, "speed")
        types.refuse_blank(
            wanted & np.isnan(speed), "no free-flow time, and no speed above zero", "speed"
        )
        length_unit, speed_unit = self._units(length[wanted] / speed[wanted], notes)
        speed = self._in_one_unit(speed, speed_unit, notes) * KILOMETRES_AN_HOUR[speed_unit][0]
        from_speed = 60 * length * KILOMETRES[length_unit][0] / speed
        if not _SLOWEST <= (typical := np.median(speed[wanted])) <= _FASTEST:
            warn(f"{table.source}: the typical speed is {typical:,.1f} km/h; {_STATE_UNITS}")
        typical = np.median(from_speed[wanted])
        finding = f"{table.source}: the typical link would take {typical:,.0f} minutes"
        if typical > _ABSURD and not self._stated_length():
            raise InputError(f"{finding}; {_STATE_UNITS}, or in config.csv")
        if typical > _LONG and not self._spec.length_unit:
            warn(f"{finding}; if that is wrong, {_STATE_UNITS}")
        return np.where(wanted, from_speed, minutes)

    def _stated_length(self) -> str | None:
        """Return the unit of length that the study, the header or config.csv states."""
        return (
            unit_names.required(self._spec.length_unit, KILOMETRES)
            or unit_names.known(self._table.units.get("length"), KILOMETRES)
            or unit_names.required(self._companions.length_unit, KILOMETRES)
        )

    def _units(self, hours: Floats, notes: list[str]) -> tuple[str, str]:
        """Decide the units of length and speed. `hours` are lengths over speeds, as in the file."""
        table, (length, why) = self._table, self._length_unit(float(np.median(hours)))
        speed = (
            unit_names.required(self._spec.speed_unit, KILOMETRES_AN_HOUR)
            or unit_names.known(table.units.get("speed"), KILOMETRES_AN_HOUR)
            or unit_names.required(self._companions.speed_unit, KILOMETRES_AN_HOUR)
        )
        if speed is None and table.headers.get("speed") == "freespeed":
            warn(
                f"{table.source}: 'freespeed' is taken to be per hour, but MATSim writes it in "
                'm/s; say which, as in speed_unit = "m/s" under [network]'
            )
        if length is None and speed not in (None, "kph", "mph"):
            raise InputError(f"speeds are in {speed}, so give the study a length_unit too")
        if length is None:
            notes.append(
                "Times are in minutes, assuming that speeds are in the unit of length per hour "
                "(miles and mph, or km and km/h)."
            )
            table.units["speed"] = speed or "length per hour"
            return ("mi", "mph") if speed == "mph" else ("km", "kph")
        assumed = "" if speed else ", which is assumed; see 'speed_unit'"
        speed = speed or ("mph" if length in ("mi", "ft") else "kph")
        notes.append(f"Times are from lengths in {length}{why} and speeds in {speed}{assumed}.")
        table.units |= {"length": length, "speed": speed}
        return length, speed

    def _length_unit(self, hours: float) -> tuple[str | None, str]:
        """Decide the unit of length, and give the evidence if it is not simply stated."""
        stated, span, companions = self._stated_length(), self._span, self._companions
        kilometres = span if self._geographic else span and companions.coordinate_unit * span
        shown = unit_names.shown_by_coordinates(kilometres) if kilometres else None
        source, by_coordinates = self._table.source, ", as the coordinates show,"
        if stated and shown and not 1 / 2 < KILOMETRES[shown][0] / KILOMETRES[stated][0] < 2:
            finding = f"{source}: lengths are stated in {stated}, but the coordinates show {shown}"
            if self._spec.length_unit:
                warn(f"{finding}; check 'length_unit'")
                return stated, ""
            warn(f"{finding}, which is used; set 'length_unit' to overrule that")
            return shown, by_coordinates
        short = unit_names.known(companions.short_length_unit, KILOMETRES)
        if short and not self._spec.length_unit and 60 * hours > _ABSURD and stated in ("km", "mi"):
            warn(
                f"{source}: lengths cannot be in {stated}, and are taken in config.csv's "
                f"short_length, {short}; set 'length_unit' to overrule that"
            )
            return short, ""
        if stated:
            return stated, ""
        # Kilometres or miles matter only beside a unit of speed, and a winding road blurs the two.
        has_speed_unit = (
            self._spec.speed_unit or companions.speed_unit or "speed" in self._table.units
        )
        if shown in ("m", "ft") or (shown and has_speed_unit):
            return shown, by_coordinates
        metric = (Dialect.OSM2GMNS, Dialect.OSMNX, Dialect.AEQUILIBRAE)
        if not shown and self._dialect in metric and 60 * hours > _LONG / 3:
            return "m", f", as is usual for {self._dialect.value.split()[-1]},"
        return None, ""

    def _in_one_unit(self, speed: Floats, unit: str, notes: list[str]) -> Floats:
        """Convert the speeds that some releases of osm2gmns copy from '35 mph' as if km/h."""
        if unit != "kph" or not self._table.adopt("signed speed", "freespeedraw"):
            return speed
        signs = (re.fullmatch(r"(\d+) ?mph", word) for word in self._table.words("signed speed"))
        copied = np.array([float(sign[1]) if sign else np.nan for sign in signs]) == speed
        if copied.any():
            links = counted(int(copied.sum()), "link")
            notes.append(f"Speeds are in mph on {links}, as 'free_speed_raw' says.")
        return np.where(copied, speed * unit_names.MILE, speed)

    def _check_implied_speed(self, minutes: Floats) -> None:
        """Warn if the times and lengths imply a speed that no road has."""
        length, unit = self._table.amounts("length"), self._stated_length()
        if not unit or not (timed := (minutes > 0) & np.isfinite(minutes) & (length > 0)).any():
            return
        typical = np.median(60 * length[timed] * KILOMETRES[unit][0] / minutes[timed])
        if not _SLOWEST <= typical <= _FASTEST:
            warn(
                f"{self._table.source}: times and lengths in {unit} give a typical speed of "
                f"{typical:,.1f} km/h; the times are used, so check their unit and 'length_unit'"
            )
