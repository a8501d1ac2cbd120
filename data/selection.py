"""Links as users name them: ids, FROM:TO, @file, all, excess=N."""

import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from secondbest.data.arrays import Floats, Ints, require_amounts
from secondbest.data.errors import InputError
from secondbest.data.files import read_text
from secondbest.data.labels import key
from secondbest.data.network import Network
from secondbest.data.readers import columns, numbers


def find_link(network: Network, name: Any) -> int:
    """The position of the link with this id, or between these nodes."""
    text = ":".join(map(key, name)) if isinstance(name, tuple) else key(name)
    position = network.link_position.get(text, network.size)
    if position < network.roads:
        return position
    tail, _, head = (network.node_position.get(key(part), -1) for part in text.partition(":"))
    found = np.flatnonzero((network.tail == tail) & (network.head == head))
    found = found[found < network.roads]
    if found.size > 1:
        ids = " and ".join(str(network.links[a]) for a in found)
        raise InputError(f"'{text}' matches the parallel links {ids}; name one by its id")
    if not found.size:
        first, last = network.links[0], network.links[network.roads - 1]
        raise InputError(f"unknown link '{text}'; give an id ({first} to {last}) or FROM:TO")
    return int(found[0])


def select_links(
    network: Network, names: Any, folder: Path, with_excess: Callable[[float], Ints]
) -> list[int]:
    """Positions, each once, in the order named. `with_excess` resolves `excess=N`."""
    found: list[int] = []
    for name in _words(network, names):
        word = (
            name.lower() if isinstance(name, str) and key(name) not in network.link_position else ""
        )
        if word == "all":
            found += np.flatnonzero(~network.closed[: network.roads]).tolist()
        elif word.startswith("@"):
            found += _listed(network, folder / name[1:])
        elif excess := re.fullmatch(r"excess\s*=\s*(.*?)%?", word):
            found += with_excess(amount(excess[1], "excess")).tolist()
        else:
            found.append(find_link(network, name))
    if not found:
        raise InputError(f"no link matches {names!r}")
    return list(dict.fromkeys(found))


def per_link(network: Network, values: str | Mapping[Any, Any], what: str) -> dict[int, float]:
    """Amounts by link position, from a mapping or from text such as '12=3.9,5:6=2'."""
    if isinstance(values, str):
        entries = [entry.rpartition("=") for entry in values.split(",") if entry.strip()]
        for name, _, value in entries:
            if not name:
                raise InputError(f"expected LINK=AMOUNT, not '{value}'; decimals take a point")
        items = [(name, value) for name, _, value in entries]
    else:
        items = list(values.items())
    found: dict[int, float] = {}
    for name, value in items:
        link = find_link(network, name)
        if link in found:
            raise InputError(f"{network.describe(link)} is given two values for its {what}")
        found[link] = amount(value, f"the {what} of {network.describe(link)}")
    return found


def spread(values: Mapping[int, float], default: Floats) -> Floats:
    """`default`, with the values at their positions."""
    array = default.copy()
    array[list(values)] = list(values.values())
    return array


def amount(value: Any, what: str) -> float:
    number = None if "," in str(value) else numbers.parse(str(value).strip(), ".")
    if number is None:
        raise InputError(f"{what} must be a number, not '{value}'")
    require_amounts(number, what)
    return number


def _words(network: Network, names: Any) -> list[Any]:
    if isinstance(names, str):
        whole = key(names) in network.link_position or names.startswith("@")
        return [names] if whole else [word.strip() for word in names.split(",") if word.strip()]
    if not isinstance(names, Iterable):
        return [names]
    return [w for n in names for w in ([n] if isinstance(n, tuple) else _words(network, n))]


def _listed(network: Network, path: Path) -> list[int]:
    found: list[int] = []
    for line, text in enumerate(read_text(path).split("\n"), 1):
        text = text.partition("#")[0].strip().strip('"')
        if not found and columns.LINKS.candidates([text]).keys() == {"id"}:
            continue
        whole = key(text) in network.link_position
        for word in [text] if whole else re.findall(r'[^\s,;"]+', re.sub(r"\s*:\s*", ":", text)):
            try:
                found.append(find_link(network, word))
            except InputError as error:
                raise InputError(f"{path}, line {line}: {error}") from None
    return found
