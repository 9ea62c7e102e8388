"""Expectations of pairwise models, beside mbi's `message_passing_hugin` and as the model grows.

Each model runs in a new process, so that its first call finds nothing planned or compiled.
"""

from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path

import numpy as np

from . import harness, processes

DTYPE = "float32"  # The default of JAX, and so of both libraries.
BESIDE_MBI = {"300-column chain": "chain 300", "10×10 grid": "grid 10 10"}
SHAPES = {
    "Chain, 1,000 columns": "chain 1000",
    "Chain, 10,000 columns": "chain 10000",
    "Star, 10,000 columns": "star 10000",
    "Binary tree, 10,000 columns": "bushy 10000",
    "Random tree, 1,000 columns": "tree 1000",
    "Random tree, 10,000 columns": "tree 10000",
    "Random tree, 1,000 columns of 2 to 16 values": "mixed 1000",
    "Grid, 2×500": "grid 2 500",
    "Grid, 2×5,000": "grid 2 5000",
    "Grid, 16×16": "grid 16 16",
}


def measure(data: Path) -> Iterator[harness.Row]:
    for name in filter(harness.wanted, BESIDE_MBI):
        yield from _beside_mbi(name, BESIDE_MBI[name])
    for name in filter(harness.wanted, SHAPES):
        yield _alone(name, SHAPES[name])


@cache
def _ours(graph: str) -> processes.Cost:
    return _middle(lambda: processes.run_module("benchmarks.jobs", "infer", graph, DTYPE))


def _middle(run: Callable[[], processes.Cost]) -> processes.Cost:
    """The process whose warm time is the median."""
    costs = sorted((run() for _ in range(harness.runs(3))), key=lambda cost: cost.report["warm"])
    return costs[len(costs) // 2]


def _beside_mbi(name: str, graph: str) -> Iterator[harness.Row]:
    ours, theirs = _ours(graph), _middle(lambda: processes.run_peer("mbi", "infer", graph, DTYPE))
    first, warm = (theirs.report[call] / ours.report[call] for call in ("first", "warm"))
    gap = np.abs(np.subtract(ours.report["answers"], theirs.report["answers"])).max()
    if gap > 1e-3:
        raise RuntimeError(f"{name}: the two libraries' answers differ by {gap:.2g}, so their times do not compare")
    for tool, cost in (("fptsynth", ours), ("mbi", theirs)):
        outcome = {
            "Times faster": f"first {first:.1f}, warm {warm:.1f}",
            "Target": "first ≥ 5×, warm ≥ 2×",
            "Met": harness.verdict(first >= 5, warm >= 2),
        }
        yield {
            "Model": name,
            "Tool": tool,
            "First call (s)": cost.report["first"],
            "Warm (ms)": 1000 * cost.report["warm"],
            "Peak (MB)": cost.megabytes,
        } | (outcome if cost is ours else dict.fromkeys(outcome))


def _alone(name: str, graph: str) -> harness.Row:
    report, target, met = _ours(graph).report, None, None
    if graph == "grid 2 5000":
        first, warm = (report[call] / _ours("grid 2 500").report[call] for call in ("first", "warm"))
        target = f"against 2×500: first ≤ 5× (is {first:.1f}), warm ≤ 15× (is {warm:.1f})"
        met = harness.verdict(first <= 5, warm <= 15)
    elif graph == "grid 16 16":
        target, met = "width ≤ 17", harness.verdict(report["width"] <= 17, np.isfinite(report["answers"]).all())
    return {
        "Model": name,
        "Width": report["width"],
        "Planning (s)": report["planning"],
        "First call (s)": report["first"],
        "Warm (ms)": 1000 * report["warm"],
        "Peak (MB)": _ours(graph).megabytes,
        "Target": target,
        "Met": met,
    }


if __name__ == "__main__":
    harness.main(measure)
