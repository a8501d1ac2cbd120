"""Each link's volume-delay function: BPR, affine, conical or Akçelik's, and any preload."""

import numpy as np

from secondbest.data.arrays import Flags, Floats
from secondbest.data.errors import counted, suggestion, warn
from secondbest.data.labels import plain
from secondbest.data.problem.costs import PowerCost, VolumeDelay
from secondbest.data.readers.table import Table
from secondbest.data.readers.uses import LinkTypes

_NAMES = {"": "bpr", "spiess": "conical", "conic": "conical", "akçelik": "akcelik"}
_KINDS = ("bpr", "conical", "akcelik")


def cost_of(
    table: Table,
    types: LinkTypes,
    free: Floats,
    capacity: Floats,
    closed: Flags,
    period: float,
    notes: list[str],
) -> PowerCost:
    """Build the links' cost function. `period` is the time that the trips cover."""
    slope, kind = table.amounts("slope"), _kinds(table)
    b, power = (
        np.where(np.isnan(table.amounts(vdf)), table.amounts(plain_role), table.amounts(vdf))
        for vdf, plain_role in (("vdf_alpha", "b"), ("vdf_beta", "power"))
    )
    affine = ~np.isnan(slope)
    mixed = affine & ~(np.isnan(b) & np.isnan(power) & (kind == "bpr"))
    table.refuse(mixed, "a link has either a slope, or b and power or a vdf, but not both")
    limited = ~affine & ~closed & ~np.isinf(capacity) & ((b != 0) | (kind != "bpr"))
    types.refuse_blank(
        limited & np.isnan(capacity),
        "no capacity; fill it in, or write 0 under 'slope' for a constant time",
        "capacity",
    )
    bpr, conical, akcelik = (limited & (kind == name) for name in _KINDS)
    if (bpr & (np.isnan(b) | np.isnan(power))).any():
        notes.append("Where the file gives no BPR parameters, b = 0.15 and power = 4 are assumed.")
    delay = np.where(bpr, free * np.nan_to_num(b, nan=0.15), np.where(affine & ~closed, slope, 0))
    capacity = np.where(limited, capacity, 1)
    power_terms = free, delay, capacity, np.where(bpr, np.nan_to_num(power, nan=4), 1)
    preload = np.nan_to_num(table.amounts("preload"))
    if not (preload.any() or conical.any() or akcelik.any()):
        return PowerCost(*power_terms)
    if preload.any():
        notes.append("Preloads slow the traffic, but are not counted in its flows or totals.")
    # Beside BPR's own b, a column alpha is for the other functions.
    alpha = table.amounts("alpha") if (kind != "bpr").any() and table.adopt("alpha", "alpha") else b
    cone, conical_term = _conical(table, conical, alpha, power, notes)
    queue_scale, akcelik_term = _akcelik(table, akcelik, alpha, period, notes)
    return VolumeDelay(
        *power_terms, preload, cone * free + queue_scale, akcelik_term / capacity, conical_term
    )


def _kinds(table: Table) -> np.ndarray:
    """Read each link's kind of function. One that is not known counts as BPR, with a warning."""
    words = [_NAMES.get(plain(word), plain(word)) for word in table.words("vdf")]
    if unknown := [word for word in words if word not in _KINDS]:
        warn(
            f"{table.source}: '{unknown[0]}' in '{table.headers['vdf']}' is none of "
            f"{', '.join(_KINDS)}, so BPR is used on {counted(len(unknown), 'link')}"
            + (
                suggestion(unknown[0], _KINDS)
                or f'; say what it is, as in codes = {{ vdf = {{ "{unknown[0]}" = "conical" }} }}'
            )
        )
    return np.array([word if word in _KINDS else "bpr" for word in words])


def _conical(
    table: Table, links: Flags, alpha: Floats, given_beta: Floats, notes: list[str]
) -> tuple[Floats, Floats]:
    """Return α and (β / α)² on the conical links, and zero on others."""
    table.refuse(links & (alpha <= 1), "a conical function needs an alpha above 1, such as 4")
    if (links & np.isnan(alpha)).any():
        notes.append("Where a conical function has no alpha, 4 is assumed.")
    alpha = np.where(links, np.nan_to_num(alpha, nan=4), 2)
    beta = (2 * alpha - 1) / (2 * alpha - 2)
    if (links & (abs(given_beta - beta) > 0.01 * beta)).any():
        notes.append(
            "A conical function's beta follows from its alpha, and the file's is not used."
        )
    return alpha * links, (beta / alpha) ** 2 * links


def _akcelik(
    table: Table, links: Flags, alpha: Floats, period: float, notes: list[str]
) -> tuple[Floats, Floats]:
    """Return T / 4 and 8 J on Akçelik's links, or AequilibraE's terms if there is a tau."""
    if not links.any():
        return np.zeros(links.size), np.zeros(links.size)
    if table.adopt("tau", "tau"):
        spread, queue_scale = (
            table.amounts("tau"),
            table.amounts("length") * np.nan_to_num(alpha, nan=0.25),
        )
        table.refuse(
            links & np.isnan(spread + queue_scale), "with 'tau', Akçelik needs tau and length"
        )
        notes.append("Akçelik's function is AequilibraE's, from length, alpha and tau.")
    else:
        spread, queue_scale = 8 * np.nan_to_num(alpha, nan=0.1), np.full(links.size, period / 4)
        notes.append(
            f"Akçelik's function takes J from alpha, or else 0.1, and a period of {period:g} in "
            "the links' unit of time; see 'period_hours'."
        )
    table.refuse(links & (spread == 0), "Akçelik's delay parameter must be above zero")
    return np.where(links, queue_scale, 0), np.where(links, spread, 0)
