"""How the time and memory of reading grow with ten times the links and trips."""

import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from harness import header, row, start

import secondbest as sb

ORIGINS = 20


def write(folder: Path, form: str, nodes: int) -> None:
    """A ring with chords, of four links a node, and trips from a few origins to every node."""
    tail = np.repeat(np.arange(nodes), 4)
    ends = {"from": tail + 1, "to": (tail + np.tile([1, -1, 7, -7], nodes)) % nodes + 1}
    links = pd.DataFrame(ends | {"capacity": 1800.5, "length": 1.25, "free_flow_time": 1.5})
    pairs = pd.MultiIndex.from_product([range(1, ORIGINS + 1), range(1, nodes + 1)])
    trips = pairs.to_frame(index=False, name=["from", "to"]).assign(trips=2.5)
    if form == "TNTP":
        links.to_csv(folder / "ring_net.tntp", sep="\t", header=False, index=False)
        entries = "".join(f"{zone} : 2.5;\n" for zone in range(1, nodes + 1))
        text = "".join(f"Origin {origin}\n{entries}" for origin in range(1, ORIGINS + 1))
        (folder / "ring_trips.tntp").write_text(text)
        return
    if form == "GMNS":
        names = {"from": "from_node_id", "to": "to_node_id", "free_flow_time": "VDF_fftt1"}
        links = links.rename(columns=names).assign(link_id=links.index)
    links.to_csv(folder / "link.csv", index=False)
    trips.to_csv(folder / "demand.csv", index=False)


def measure(form: str, nodes: int) -> tuple[float, float]:
    """Seconds, and peak megabytes from a second reading, since tracing slows it."""
    with tempfile.TemporaryDirectory() as name:
        write(Path(name), form, nodes)
        started = time.perf_counter()
        sb.load(name, tollable="1")
        seconds = time.perf_counter() - started
        tracemalloc.start()
        sb.load(name, tollable="1")
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    start(__doc__)
    header("Format", "Small, s", "Large, s", "Ratio", "Small, MB", "Large, MB", "Ratio")
    for form in ("TNTP", "GMNS", "CSV"):
        pairs = zip(measure(form, 5_000), measure(form, 50_000), strict=True)
        row(form, *(cell for small, large in pairs for cell in (small, large, large / small)))


if __name__ == "__main__":
    main()
