"""Accuracy of method="ipmwu" on the released rows: over budgets, under its options, and beside "lp"."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fptsynth_jax as fs
from fptsynth_jax.synthesis.synthesize import ReleaseWarning

from . import datasets, harness

EPSILONS, DELTA, TARGET = (0.1, 1.0, 10.0), 1e-9, 0.022
OPTIONS = {
    "Defaults": fs.IPMWU(),
    "1,000 samples": fs.IPMWU(samples=1000),
    "20,000 samples": fs.IPMWU(samples=20_000),
    "Unit steps": fs.IPMWU(update="unit"),
    "The paper's schedule": fs.IPMWU(schedule="paper"),
}


def measure(data: Path) -> Iterator[harness.Row]:
    warnings.simplefilter("ignore", ReleaseWarning)
    nltcs, schema = datasets.nltcs(data)
    triples = fs.Workload.marginals(schema, 3)
    baskets, items, parents = datasets.groceries(data)
    jobs = {
        "NLTCS, all triples": (nltcs, triples),
        "Groceries, hierarchy": (baskets, fs.Workload.hierarchy(items, parents)),
    }
    for title, job in jobs.items():
        for delta, kind in ((DELTA, f"δ = {DELTA:g}"), (0.0, "pure")):
            if harness.wanted(name := f"{title}, {kind}"):
                errors = [_median(*job, epsilon=epsilon, delta=delta, method="ipmwu")[0] for epsilon in EPSILONS]
                limit = TARGET if job[1] is triples and delta else None
                yield {
                    "Job": name,
                    **{f"ε = {epsilon:g}": error for epsilon, error in zip(EPSILONS, errors, strict=True)},
                    "lp at ε = 1": _median(*job, epsilon=1.0, delta=delta, method="lp")[0],
                    "Target": "falls with ε" + (f"; ≤ {limit} at ε = 1" if limit else ""),
                    "Met": harness.verdict(errors[0] > errors[1] > errors[2], errors[1] <= (limit or 1)),
                }
    for name, settings in OPTIONS.items():
        if harness.wanted(name):
            error, rounds = _median(nltcs, triples, epsilon=1.0, delta=DELTA, ipmwu=settings)
            yield {"Settings (NLTCS, all triples, ε = 1)": name, "Largest error": error, "Rounds": round(rounds)}


def _median(table: pd.DataFrame, workload: fs.Workload, **options: Any) -> list[float]:
    """The largest error and the number of rounds."""
    truth = workload.answer(table)
    releases = (fs.synthesize(table, workload, **options) for _ in range(harness.runs(5)))
    figures = [(np.abs(workload.answer(release.data) - truth).max(), len(release.history)) for release in releases]
    return np.median(figures, axis=0).tolist()


if __name__ == "__main__":
    harness.main(measure)
