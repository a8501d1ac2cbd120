"""Boundedly rational drivers: the proof against the estimate, and tolls on a real network."""

from harness import header, public, row, start

import secondbest as sb


def main() -> None:
    start(__doc__)
    header("`--band-search`", "Best", "Worst", "Proven", "s")
    for search in ("exact", "estimate"):
        result = sb.evaluate("nine-node", band=1, band_search=search)
        proven = "yes" if result.range_proven else "no"
        row(f"`{search}`", f"{result.best:,.3f}", f"{result.worst:,.3f}", proven, result.seconds)

    header("Worst without tolls", "Worst with them", "Best with them", "s")
    result = sb.solve(public("SiouxFalls"), band=1, tollable="excess=15", risk="averse")
    row(result.untolled_objective, result.worst, result.best, result.seconds)


if __name__ == "__main__":
    main()
