"""The methods of Wang, Gardner and Waller against enumeration."""

from harness import header, public, row, start

import secondbest as sb


def main() -> None:
    start(__doc__)
    sioux_falls = {
        "name": "Sioux Falls",
        "network": {"file": str(public("SiouxFalls"))},
        "uncertainty": {"values": [0.9, 1, 1.1]},
        "tolls": {"tollable": [16, 19, 29, 48, 49], "levels": [0, 0.8]},
    }
    header("Problem", "Method", "Scenarios", "Tolled links", "Efficiency", "s")
    for problem, keywords in [
        ("seven-eleven", {"method": "enumerate"}),
        ("seven-eleven", {"method": "saa"}),
        (sioux_falls, {"method": "enumerate", "sample_size": 3}),
        (sioux_falls, {"method": "milp", "sample_size": 3}),
        (sioux_falls, {"method": "saa"}),
        # The sample on which `saa` has just verified its answer.
        (sioux_falls, {"method": "enumerate", "sample_size": 1000}),
    ]:
        result = sb.solve(problem, **keywords)
        tolled, share = ", ".join(map(str, result.tolls)), f"{result.efficiency:.6f}"
        row(result.name, f"`{result.method}`", len(result.scenarios), tolled, share, result.seconds)


if __name__ == "__main__":
    main()
