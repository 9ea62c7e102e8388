"""Whether the error bound holds and is tight, and what a requirement does for sensitivity. Noise is OpenDP's."""

import itertools
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import binomtest

import fptsynth_jax as fs

from . import datasets, harness

CONFIDENCE = 0.95


def measure(data: Path) -> Iterator[harness.Row]:
    yield from one_hot(data)
    yield from bounds(data)


def one_hot(data: Path) -> Iterator[harness.Row]:
    """ImageCLEF's hierarchy at epsilon = 1 and delta = 0, with and without the requirement of one leaf a row."""
    table, free, parents = datasets.imageclef(data)
    for name, schema in (("one leaf required", free.require(fs.exactly(1, free.names))), ("no requirement", free)):
        if not harness.wanted(name := f"ImageCLEF, {name}"):
            continue
        workload = fs.Workload.hierarchy(schema, parents)
        truth, errors, valid = workload.answer(table), [], []
        for _ in range(harness.runs(7)):
            rows = fs.synthesize(table, workload, epsilon=1).data
            errors.append(np.abs(workload.answer(rows) - truth).max())
            valid.append((rows.sum(axis=1) == 1).mean())
        error, required = np.median(errors), schema is not free
        yield {
            "Hierarchy at ε = 1, δ = 0": name,
            "Sensitivity": fs.sensitivity(workload),
            "Largest error": error,
            "One-hot rows": f"{np.mean(valid):.1%}",
            "Error ≤ 0.004, all one-hot": harness.verdict(error <= 0.004, min(valid) == 1) if required else None,
        }


def bounds(data: Path) -> Iterator[harness.Row]:
    """The bound against the true largest error, on the adjacent pairs of NLTCS at epsilon = 1."""
    table, schema = datasets.nltcs(data)
    workload = fs.Workload.marginals(schema, datasets.adjacent_pairs(schema.names))
    codes, truth = table.to_numpy(), workload.answer(table)
    for method, neighbors, delta in itertools.product(
        ("lp", "adaptive", "ipmwu"), ("replace", "add_remove"), (1e-9, 0)
    ):
        if not harness.wanted(name := f"{method}, {neighbors}, δ = {delta:g}"):
            continue
        runs, settings = harness.runs(200), {"delta": delta, "method": method, "neighbors": neighbors}
        releases = (fs.synthesize(codes, workload, epsilon=1, confidence=CONFIDENCE, **settings) for _ in range(runs))
        error, bound = np.array([(np.abs(workload.answer(r.codes) - truth).max(), r.error_bound) for r in releases]).T
        held, ratio = int((error <= bound).sum()), np.median(bound) / np.median(error)
        yield {
            "NLTCS adjacent pairs at ε = 1": name,
            "Median error": np.median(error),
            "Median bound": np.median(bound),
            "Ratio": ratio,
            "Bound held": f"{held} of {runs}",
            # A bound that holds with probability exactly 95% falls short of that count in about half of all trials.
            "Consistent with 95%, ratio ≤ 2": harness.verdict(
                binomtest(held, runs, CONFIDENCE, alternative="less").pvalue > 0.01, ratio <= 2
            ),
        }


if __name__ == "__main__":
    harness.main(measure)
