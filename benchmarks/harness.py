"""What the benchmarks share: their flags, the public networks, and Markdown on standard output."""

import argparse
import multiprocessing
import os
import platform
import re
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import secondbest as sb
from secondbest.data.instance import Instance
from secondbest.solvers.lower_level.baseline import load_kernels


def start(description: str | None, *, peers: bool = False) -> argparse.Namespace:
    """Read the flags, compile the engine so that no timing includes it, and name the machine."""
    parser = argparse.ArgumentParser(description=description)
    if peers:
        parser.add_argument("--tap-b", type=Path, help="the path of tap-b's program")
        parser.add_argument("--earlier", help="a Python that has an earlier secondbest installed")
    arguments = parser.parse_args()
    for case in ("two-link", "braess", "express-lane"):
        load_kernels(Instance.of(sb.load(case)))
    machine = f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}"
    print(f"secondbest {sb.__version__} on {machine}")
    return arguments


def public(name: str) -> Path:
    if folder := os.environ.get("SECONDBEST_NETWORKS"):
        return Path(folder, name).resolve()
    sys.exit("Set SECONDBEST_NETWORKS to a folder of the public networks; see docs/benchmarks.md.")


def afresh(job: Callable[[Any], Any], argument: Any) -> Any:
    """In a new process, where nothing is warm and the peak memory is that of the job."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, argument).result()


def peak_megabytes() -> float | None:
    """The most memory that this process has held, if the system is Linux."""
    # `resource.getrusage` would not do: a new process starts with its parent's peak there.
    status = Path("/proc/self/status")
    if not status.exists():
        return None
    (kibibytes,) = re.findall(r"VmHWM:\s*(\d+)", status.read_text())
    return int(kibibytes) * 1024 / 1e6


def peak_gigabytes() -> float | None:
    megabytes = peak_megabytes()
    return None if megabytes is None else megabytes / 1000


def header(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("|", " | ".join(map(_shown, cells)), "|", flush=True)


def _shown(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:,.0f}" if abs(cell) >= 100 else f"{cell:.3g}"
    return "–" if cell is None else str(cell)
