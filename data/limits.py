"""Sizes past which the package refuses quickly, where it would otherwise run out of memory."""

from secondbest.data.errors import InputError

LINKS = 1_000_000
PAIRS = 50_000_000
FILE_BYTES = 4_000_000_000
# The engine keeps one shortest-path tree per origin, at four bytes a node.
TREE_NODES = 2_000_000_000
# Interacting and user-defined costs need dense link-by-link algebra.
GENERAL_COST_LINKS = 4_000
# Origins × links (× scenarios) of a Pyomo model, by the method that solves it.
MODEL_FLOWS = {
    "kkt": 100_000,
    "gap": 100_000,
    "cutting": 100_000,
    "mpec": 20_000,
    "milp": 100_000,
    "first-best": 500_000,
}
# Equilibria that `enumerate` may solve: toll vectors × scenarios.
ENUMERATION = 2_000_000
# Paths in an exact model of bounded rationality.
BAND_PATHS = 150
# Destination flows that can vary among the equilibria.
SET_FLOWS = 100_000


def require_within(size: int, limit: int, what: str, way_out: str) -> None:
    if size > limit:
        shown = f"{size:,}" if size < 10**15 else f"over 10^{len(str(size)) - 1}"
        raise InputError(f"{shown} {what} exceed the limit of {limit:,}; {way_out}")
