"""The methods of Lawphongpanich and Hearn on their Sioux Falls instances, and on Anaheim."""

from harness import header, public, row, start

import secondbest as sb

# By excess flow in percent: the total time in the paper's Table 3.
PUBLISHED = {5: 7_262_380.0, 10: 7_262_930.0, 15: 7_387_870.0, 25: 7_431_960.0}
METHODS = ["sensitivity", "kkt", "cutting"]


def main() -> None:
    start(__doc__)
    header("`excess=`", "Paper", *(cell for method in METHODS for cell in (f"`{method}`", "s")))
    for excess, published in PUBLISHED.items():
        problem = sb.load(public("SiouxFalls"), tollable=f"excess={excess}")
        results = [sb.solve(problem, method=method) for method in METHODS]
        row(excess, published, *(cell for r in results for cell in (r.total_time, r.seconds)))

    header("Method", "Net benefit", "Without tolls", "System optimum", "Status", "s")
    # With elastic demand every link has excess flow, so these are the links of the fixed case.
    links = [p.name for p in sb.load(public("SiouxFalls"), tollable="excess=5").scheme.prices]
    elastic = sb.load(public("SiouxFalls"), elastic_seed=0, tollable=links)
    for method in METHODS:
        result = sb.solve(elastic, method=method)
        benefits = result.net_benefit, result.untolled_net_benefit, result.optimum_net_benefit
        row(f"`{method}`", *benefits, result.status, result.seconds)

    header("Method", "Total time", "Without tolls", "System optimum", "Status", "s")
    for method in ("sensitivity", "cutting"):
        result = sb.solve(public("Anaheim"), tollable="excess=25", method=method)
        totals = result.total_time, result.untolled_total_time, result.optimum_total_time
        row(f"`{method}`", *totals, result.status, result.seconds)


if __name__ == "__main__":
    main()
