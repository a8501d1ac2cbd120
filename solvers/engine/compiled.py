"""How the engine's kernels are compiled, and the flat arrays that they share.

Index arrays are unsigned, which spares Numba a test for negative indices at every access.
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from secondbest.data.arrays import Floats, Ints
from secondbest.data.network import Network

Indices = NDArray[np.uint32]
Function = TypeVar("Function", bound=Callable[..., Any])

NO_LINK = np.uint32(2**32 - 1)
_NO_CACHE = (
    "no folder can hold the compiled engine, so each run compiles it again; "
    "set NUMBA_CACHE_DIR to a folder that can be written"
)


def kernel(function: Function) -> Function:
    compiler = partial(numba.njit, function, nogil=True, error_model="numpy")
    try:
        return cast(Function, compiler(cache=True))
    except RuntimeError:
        warnings.warn(_NO_CACHE, stacklevel=1)
        return cast(Function, compiler())


def inline(function: Function) -> Function:
    return cast(Function, numba.njit(inline="always", error_model="numpy")(function))


class Graph(NamedTuple):
    """Links by tail: node u's are out[first[u]:first[u + 1]], to the nodes in `out_head`."""

    tail: Indices
    head: Indices
    first: Indices
    out: Indices
    out_head: Indices
    out_owner: Ints

    @classmethod
    def of(cls, network: Network) -> "Graph":
        out = np.argsort(network.tail, kind="stable")
        first = np.searchsorted(network.tail[out], np.arange(len(network.nodes) + 1))
        tail, head = network.tail.astype(np.uint32), network.head.astype(np.uint32)
        owner = network.only_from[out]
        return cls(tail, head, first.astype(np.uint32), out.astype(np.uint32), head[out], owner)


class Paths(NamedTuple):
    """Pair k has paths first[k]:first[k + 1], and path p the links pool[start[p]:stop[p]].

    Drivers see a path as `discount` cheaper than it is. Only bounded rationality sets it.
    """

    first: Ints
    start: Ints
    stop: Ints
    flow: Floats
    discount: Floats
    pool: Indices

    @classmethod
    def none(cls, pairs: int) -> "Paths":
        whole, real = np.zeros(0, np.int64), np.zeros(0)
        return cls(np.zeros(pairs + 1, np.int64), whole, whole, real, real, np.zeros(0, np.uint32))

    @property
    def pair(self) -> Ints:
        """Each path's OD pair."""
        return np.repeat(np.arange(self.first.size - 1), np.diff(self.first))


class Choices(NamedTuple):
    """The pairs that have a choice, and their paths without the links that all of them share.

    Choice c is pair[c], with options first[c]:first[c + 1]. Option i is path[i], and has the links
    links[start[i]:start[i + 1]].
    """

    pair: Ints
    first: Ints
    path: Ints
    start: Ints
    links: Indices
