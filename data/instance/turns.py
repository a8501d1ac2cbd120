"""Turn bans and penalties, as links of their own, so that engine and models need not know of them.

At a junction with rules, each road gets a node of its own, and each turn that is allowed becomes a
hidden link from one such node to another. The junction's old node stays for the trips that start or
end there, and is closed to all others.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from secondbest.data.problem.network import ANYONE, Network

# By the positions of the link in and the link out: a turn's time, which is infinite for a ban.
Penalties = Mapping[tuple[int, int], float]
# The names of a class and of a period. None stands for all.
Case = tuple[str | None, str | None]


def with_turns(
    network: Network, penalties: Mapping[Case, Penalties], trip_ends: Collection[int]
) -> tuple[Network, dict[Case, set[int]]]:
    """Split the junctions that have rules. Also return the hidden links that each case must avoid.

    A turn that is not among a case's `penalties` is free. One whose time differs between the cases
    gets a link for each of its times.
    """
    avoided: dict[Case, set[int]] = {case: set() for case in penalties}
    slowed = (turn for rules in penalties.values() for turn, time in rules.items() if time > 0)
    ruled = {int(network.head[into]) for into, _ in slowed}
    # Nobody passes through a closed zone, so nobody turns there.
    junctions = sorted(node for node in ruled if network.zone_of[node] == ANYONE)
    if not junctions:
        return network, avoided
    arriving, leaving = (links_by_node(network, at_head=side) for side in (True, False))
    tail, head, zone_of = network.tail.copy(), network.head.copy(), network.zone_of.copy()
    junction, hidden = list(range(len(network.nodes))), list[tuple[int, int, float]]()
    centroids = dict(zip(network.tail[network.roads :], network.head[network.roads :], strict=True))
    for node in junctions:
        for ends, links in ((head, arriving[node]), (tail, leaving[node])):
            ends[links] = len(junction) + np.arange(len(links))
            junction += [node] * len(links)
        ins, outs = ([a for a in by[node] if not network.closed[a]] for by in (arriving, leaving))
        for a, b in product(ins, outs):
            by_case = {case: rules.get((a, b), 0.0) for case, rules in penalties.items()}
            for time in sorted(set(by_case.values()) - {np.inf}):
                for case in (case for case, case_time in by_case.items() if case_time != time):
                    avoided[case].add(network.size + len(hidden))
                hidden.append((head[a], tail[b], time))
        if node in centroids or node in trip_ends:
            zone_of[node] = centroids.get(node, node)
            hidden += [(head[a], node, 0.0) for a in ins] + [(node, tail[b], 0.0) for b in outs]
    start, end, times = np.array(hidden).reshape(-1, 3).T
    added = len(junction) - len(network.nodes)
    whole = replace(network, zone_of=zone_of).extended(added, start, end, times, "turn")
    tail, head = np.append(tail, start), np.append(head, end)
    return replace(whole, tail=tail, head=head, junction=np.array(junction)), avoided


def links_by_node(network: Network, *, at_head: bool) -> defaultdict[int, list[int]]:
    """List for each node the roads that end there, or that start there."""
    links = defaultdict(list)
    for link, node in enumerate((network.head if at_head else network.tail)[: network.roads]):
        links[int(node)].append(link)
    return links
