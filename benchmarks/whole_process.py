"""From a CSV file to a CSV file in a new process, beside mbi in the same run and beside the stored runs of dpmm."""

import itertools
import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from fptsynth_jax.privacy.budget import Budget

from . import datasets, harness, processes, slow_peers

# Largest error, mean L1 error, and how many times faster than AIM.
TARGETS = {"Adult, all pairs": (0.008, 0.085, 10), "NLTCS, all triples": (0.007, 0.012, 30)}


class Figures(NamedTuple):
    largest: float
    mean: float
    wall: float
    cpu: float
    megabytes: float


def measure(data: Path) -> Iterator[harness.Row]:
    if harness.wanted(job := "Adult, adjacent pairs"):
        yield from _beside_mbi(job, data)
    for job in filter(harness.wanted, TARGETS):
        yield from _beside_dpmm(job, data)


def _beside_mbi(job: str, data: Path) -> Iterator[harness.Row]:
    source, sizes = data / datasets.CODED["adult"], datasets.sizes(data, "adult")
    pairs, text, rho = datasets.adjacent_pairs(sizes), json.dumps(sizes), Budget(1.0, 1e-9).total
    theirs = _median(lambda out: processes.run_peer("mbi", "synthesize", source, text, out, rho), source, pairs, 3)
    ours = _median(lambda out: _ours(source, sizes, out, *(f"--marginal={a},{b}" for a, b in pairs)), source, pairs, 7)
    speed = theirs.wall / ours.wall
    close = ours.largest <= 1.1 * theirs.largest and ours.mean <= 1.1 * theirs.mean
    target = "≥ 5× faster in wall time, errors ≤ 1.1× mbi's, under 1 GB"
    yield _row(job, "fptsynth", ours, speed, target, harness.verdict(speed >= 5, close, ours.megabytes < 1000))
    yield _row(job, "mbi", theirs)


def _beside_dpmm(job: str, data: Path) -> Iterator[harness.Row]:
    (table, degree), (largest, mean, faster) = slow_peers.JOBS[job], TARGETS[job]
    source, sizes = data / datasets.CODED[table], datasets.sizes(data, table)
    scopes = list(itertools.combinations(sizes, degree))
    flags = f"--marginals={degree}", "--neighbors=add_remove"
    ours = _median(lambda out: _ours(source, sizes, out, *flags), source, scopes, 3)
    stored = {row["Job"]: row for row in harness.stored("slow_peers")["rows"]}
    peers = {method: row for method in ("AIM", "MST") if "CPU (s)" in (row := stored.get(f"{job}: {method}", {}))}
    # An AIM that was stopped would have taken longer still, so the ratio is then a lower bound.
    aim = stored.get(f"{job}: AIM", {})
    speed = aim.get("CPU (s)", aim.get("CPU so far (s)", 0)) / ours.cpu or None
    met = speed and harness.verdict(ours.largest <= largest, ours.mean <= mean, speed >= faster, ours.megabytes < 2000)
    target = f"largest ≤ {largest}, L1 ≤ {mean}, ≥ {faster}× less CPU time than AIM, under 2 GB"
    yield _row(job, "fptsynth", ours, speed, target, met)
    for method, row in peers.items():
        figures = Figures(row["Largest error"], row["Mean L1"], np.nan, row["CPU (s)"], row["Peak (MB)"])
        yield _row(job, f"dpmm's {method}", figures)


def _ours(source: Path, sizes: dict[str, int], target: Path, *flags: str) -> processes.Cost:
    schema = target.with_name("schema.json")
    schema.write_text(json.dumps(sizes))
    budget = ["--epsilon=1", "--delta=1e-9"]
    return processes.run_module("fptsynth_jax", "synth", source, "--schema", schema, *flags, *budget, "-o", target)


def _median(run: Callable[[Path], processes.Cost], source: Path, scopes: list, runs: int) -> Figures:
    real, figures = pd.read_csv(source), []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(harness.runs(runs)):
            cost = run(target := Path(folder) / "out.csv")
            errors = datasets.marginal_errors(real, pd.read_csv(target), scopes)
            figures.append((*errors, cost.wall, cost.cpu, cost.megabytes))
    return Figures(*np.median(figures, axis=0).tolist())


def _row(
    job: str, tool: str, figures: Figures, speed: float | None = None, target: str | None = None, met: str | None = None
) -> harness.Row:
    return {
        "Job": job,
        "Tool": tool,
        "Largest error": figures.largest,
        "Mean L1": figures.mean,
        "Wall (s)": None if np.isnan(figures.wall) else figures.wall,
        "CPU (s)": figures.cpu,
        "Peak (MB)": figures.megabytes,
        "Times faster": speed,
        "Target": target,
        "Met": met,
    }


if __name__ == "__main__":
    harness.main(measure)
