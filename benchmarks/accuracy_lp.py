"""Accuracy of method="lp" on the released rows, beside that of the noisy answers to which it was fitted."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import fptsynth_jax as fs

from . import datasets, harness


def measure(data: Path) -> Iterator[harness.Row]:
    if harness.wanted(name := "Groceries, hierarchy"):
        table, schema, parents = datasets.groceries(data)
        yield _row(name, table, fs.Workload.hierarchy(schema, parents), [], largest=0.029)
    if harness.wanted(name := "Adult, adjacent pairs"):
        table, schema = datasets.adult(data)
        pairs = datasets.adjacent_pairs(schema.names)
        yield _row(name, table, fs.Workload.marginals(schema, pairs), pairs, largest=0.003, mean=0.10)


def _row(
    name: str, table: pd.DataFrame, workload: fs.Workload, scopes: list, largest: float, mean: float | None = None
) -> harness.Row:
    truth, figures = workload.answer(table), []
    for _ in range(harness.runs(7)):
        release = fs.synthesize(table, workload, epsilon=1.0, delta=1e-9, method="lp")
        noise = max(
            np.abs(measured.counts - measured.queries.count(table.to_numpy())).max()
            for measured in release.measurements
        )
        figures.append(
            [
                np.abs(workload.answer(release.data) - truth).max(),
                datasets.marginal_errors(table, release.data, scopes)[1] if scopes else np.nan,
                noise / len(table),
                release.error_bound,
                len(release.data.drop_duplicates()),
            ]
        )
    error, l1, noise, bound, distinct = np.median(figures, axis=0).tolist()
    return {
        "Job": name,
        "Queries": len(workload.distinct),
        "Largest error": error,
        "Mean L1": l1 if scopes else None,
        "Noisy answers": noise,
        "Error bound": bound,
        "Distinct rows": f"{distinct:,.0f} (real: {len(table.drop_duplicates()):,})",
        "Target": f"largest ≤ {largest}" + (f", L1 ≤ {mean}" if mean else ""),
        "Met": harness.verdict(error <= largest, mean is None or l1 <= mean),
    }


if __name__ == "__main__":
    harness.main(measure)
