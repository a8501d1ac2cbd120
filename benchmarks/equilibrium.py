"""The engine against tap-b and AequilibraE, from a cold start on one thread."""

from statistics import median

import peers
from harness import afresh, header, peak_megabytes, public, row, start

import secondbest as sb

NETWORKS = ["SiouxFalls", "Anaheim", "Winnipeg", "Chicago-Sketch", "Berlin-Center"]
OVERLOADED = ["Terrassa-Asymmetric", "Hessen-Asymmetric"]
FOR_AEQUILIBRAE = ["SiouxFalls", "Anaheim", "Chicago-Sketch"]


def assigned(name: str) -> tuple[sb.Result, float | None]:
    return sb.assign(public(name), jobs=1), peak_megabytes()


def main() -> None:
    program = start(__doc__, peers=True).tap_b
    header("Network", "Links", "Engine, s", "tap-b, s", "Ratio", "Peak memory, MB")
    for name in NETWORKS:
        ours, theirs = [], []
        # The two take turns, so that a busy moment of the machine meets both.
        for _ in range(5):
            result, memory = afresh(assigned, name)
            ours.append(result.seconds)
            theirs.append(peers.tap_b(program, public(name), result.total_time))
        peer = program and median(theirs)
        row(
            name,
            f"{len(result.links):,}",
            median(ours),
            peer,
            peer and median(ours) / peer,
            memory,
        )

    header("Network", "Times capacity", "Gap", "s")
    for name in filter(lambda name: public(name).exists(), OVERLOADED):
        result = sb.assign(public(name), jobs=1)
        row(name, sb.check(public(name)).mean_load, result.relative_gap, result.seconds)

    header("Network", "Engine to 1e-6, s", "AequilibraE to 1e-6, s", "Times faster")
    for name in FOR_AEQUILIBRAE:
        problem = sb.load(public(name))
        results = [sb.assign(problem, gap=1e-6, jobs=1) for _ in range(5)]
        seconds = median(result.seconds for result in results)
        peer = peers.aequilibrae(problem, results[0].total_time)
        row(name, seconds, peer, peer and peer / seconds)


if __name__ == "__main__":
    main()
