"""The engine against tap-b and AequilibraE, from a cold start on one thread."""

import resource
from statistics import median

import peers
from harness import header, public, row, start

import secondbest as sb

NETWORKS = ["SiouxFalls", "Anaheim", "Winnipeg", "Chicago-Sketch", "Berlin-Center"]
FOR_AEQUILIBRAE = ["SiouxFalls", "Anaheim", "Chicago-Sketch"]


def main() -> None:
    program = start(__doc__, peers=True).tap_b
    header("Network", "Links", "Engine, s", "tap-b, s", "Ratio", "Peak memory, MB")
    for name in NETWORKS:
        problem, ours, theirs = sb.load(public(name)), [], []
        # The two take turns, so that a busy moment of the machine meets both.
        for _ in range(1 if name == "Berlin-Center" else 5):
            result = sb.assign(problem, jobs=1)
            ours.append(result.seconds)
            theirs.append(peers.tap_b(program, public(name), result.total_time))
        peer = program and median(theirs)
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        row(
            name,
            f"{problem.network.size:,}",
            median(ours),
            peer,
            peer and median(ours) / peer,
            memory,
        )

    header("Network", "Engine to 1e-6, s", "AequilibraE to 1e-6, s", "Times faster")
    for name in FOR_AEQUILIBRAE:
        problem = sb.load(public(name))
        results = [sb.assign(problem, gap=1e-6, jobs=1) for _ in range(5)]
        seconds = median(result.seconds for result in results)
        peer = peers.aequilibrae(problem, results[0].total_time)
        row(name, seconds, peer, peer and peer / seconds)


if __name__ == "__main__":
    main()
