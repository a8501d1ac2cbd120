"""Shortest paths. Each origin's tree is kept, since mending it is much cheaper than Dijkstra."""

import numpy as np

from secondbest.data.arrays import Floats, Ints
from secondbest.data.network import ANYONE
from secondbest.solvers.engine.compiled import NO_LINK, Graph, Indices, Paths, inline, kernel

# A path is new only if it undercuts the known ones by more than rounding can.
_ROUNDING = 1e-14


@kernel
def price_origins(
    graph: Graph,
    cost: Floats,
    origins: Indices,
    first_pair: Ints,
    destination: Indices,
    trees: Indices,
    paths: Paths,
    least: Floats,
    excess: Floats,
    new_length: Ints,
) -> Indices:
    """Mend the trees of some origins, and return the links of the paths that they add.

    Per pair, fills in the least cost, the cost paid above it, and the length of any new path.
    """
    nodes = graph.first.size - 1
    distance, into = np.empty(nodes), np.empty(nodes, np.uint32)
    state, work = np.empty(nodes, np.uint8), np.empty((2, nodes), np.uint32)
    keys, heap = np.empty(cost.size + 1), np.empty(cost.size + 1, np.uint32)
    out_cost = np.empty(cost.size)
    for i in range(cost.size):
        out_cost[i] = cost[graph.out[i]]
    found, used = np.empty(1024, np.uint32), 0
    for o in range(origins.size):
        origin = origins[o]
        _mend_tree(graph, cost, out_cost, origin, trees[o], distance, into, state, work, keys, heap)
        for pair in range(first_pair[o], first_pair[o + 1]):
            shortest = distance[destination[pair]]
            known, paid, trips = np.inf, 0.0, 0.0
            for p in range(paths.first[pair], paths.first[pair + 1]):
                if paths.flow[p] == 0 and paths.discount[p] == 0:
                    continue  # about to be dropped; if it is the shortest, it comes back as new
                seen = (
                    _sum_over(cost, paths.pool, paths.start[p], paths.stop[p]) - paths.discount[p]
                )
                known = min(known, seen)
                paid += paths.flow[p] * (seen - shortest)
                trips += paths.flow[p]
            least[pair] = shortest
            excess[pair] = paid + trips * max(shortest - known, 0.0)
            new_length[pair] = known > shortest * (1 + _ROUNDING)
        for pair in range(first_pair[o], first_pair[o + 1]):
            if new_length[pair]:
                if used + nodes > found.size:
                    found = _grown(found, used, 2 * (used + nodes))
                new_length[pair] = _trace(graph.tail, into, origin, destination[pair], found, used)
                used += new_length[pair]
    return found[:used]


@inline
def _sum_over(values: Floats, links: Indices, start: int, stop: int) -> float:
    total = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):
        total += values[links[i]]
    return total


@kernel
def _grown(array: Indices, used: int, size: int) -> Indices:
    larger = np.empty(size, np.uint32)
    for i in range(used):
        larger[i] = array[i]
    return larger


@inline
def _trace(tail: Indices, into: Indices, origin: int, node: int, found: Indices, used: int) -> int:
    length = 0
    while node != origin:
        found[used + length] = into[node]
        node = tail[into[node]]
        length += 1
    return length


@kernel
def _mend_tree(
    graph: Graph,
    cost: Floats,
    out_cost: Floats,
    origin: int,
    tree: Indices,
    distance: Floats,
    into: Indices,
    state: Ints,
    work: Indices,
    keys: Floats,
    heap: Indices,
) -> None:
    """`tree` lists its links parents first, up to a NO_LINK. An empty one makes this Dijkstra."""
    tail, head, first, out, out_head, out_owner = graph
    order = work[0]
    for node in range(distance.size):
        distance[node], state[node] = np.inf, 1
    distance[origin], order[0], known = 0.0, origin, 1
    # The old tree gives upper bounds, and one sweep in its order makes most of them exact.
    while tree[known - 1] != NO_LINK:
        link = tree[known - 1]
        node = head[link]
        distance[node], into[node], state[node] = distance[tail[link]] + cost[link], link, 0
        order[known] = node
        known += 1
    swept, queued, reached, changed = 0, 0, known, False
    while swept < known or queued:
        if swept < known:
            node = order[swept]
            state[node] = 1
            swept += 1
        else:
            key, node = keys[0], heap[0]
            queued -= 1
            _sift_down(keys, heap, queued)
            if key > distance[node]:
                continue
        here = distance[node]
        for i in range(first[node], first[node + np.uint32(1)]):
            there, offer = out_head[i], here + out_cost[i]
            if offer < distance[there] and (out_owner[i] == ANYONE or out_owner[i] == origin):
                if distance[there] == np.inf:
                    order[reached] = there
                    reached += 1
                changed |= into[there] != out[i] or distance[there] == np.inf
                distance[there], into[there] = offer, out[i]
                if state[there]:
                    if queued == keys.size:
                        queued = _drop_stale(keys, heap, distance)
                    _sift_up(keys, heap, queued, offer, there)
                    queued += 1
    if changed:
        _list_parents_first(tail, into, order[:reached], state, work[1], tree)


@inline
def _list_parents_first(
    tail: Indices, into: Indices, order: Indices, waiting: Ints, stack: Indices, tree: Indices
) -> None:
    waiting[order[0]], listed = 0, 0
    for node in order:
        depth = 0
        while waiting[node]:
            waiting[node], stack[depth] = 0, into[node]
            node = tail[into[node]]
            depth += 1
        while depth:
            depth -= 1
            tree[listed] = stack[depth]
            listed += 1


@inline
def _sift_up(keys: Floats, heap: Indices, slot: int, key: float, node: int) -> None:
    while slot and keys[(slot - 1) >> 1] > key:
        parent = (slot - 1) >> 1
        keys[slot], heap[slot] = keys[parent], heap[parent]
        slot = parent
    keys[slot], heap[slot] = key, node


@inline
def _sift_down(keys: Floats, heap: Indices, size: int) -> None:
    """Refill the root with the entry just past `size`."""
    key, node, slot = keys[size], heap[size], 0
    while 2 * slot + 1 < size:
        child = 2 * slot + 1
        child += keys[child + 1] < keys[child]
        if keys[child] >= key:
            break
        keys[slot], heap[slot] = keys[child], heap[child]
        slot = child
    keys[slot], heap[slot] = key, node


@kernel
def _drop_stale(keys: Floats, heap: Indices, distance: Floats) -> int:
    size = 0
    for i in range(keys.size):
        if keys[i] == distance[heap[i]]:
            _sift_up(keys, heap, size, keys[i], heap[i])
            size += 1
    return size
