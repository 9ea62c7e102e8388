"""The largest error of each method on workloads that are wide or numerous, at three budgets."""

import itertools
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import fptsynth_jax as fs
from fptsynth_jax.privacy.budget import Budget

from . import datasets, harness

EPSILONS = (0.1, 1.0, 10.0)
DELTA = 1e-9
METHODS = ("lp", "ipmwu", "adaptive")


@dataclass(frozen=True)
class Job:
    """`largest` is the target for the error of `method` at epsilon = 1; None means an eighth of direct measuring's."""

    load: Callable[[Path], tuple[pd.DataFrame, fs.Workload]]
    neighbors: str
    largest: float | None
    method: str = "auto"
    seconds: float = np.inf


def _adult(data: Path) -> tuple[pd.DataFrame, fs.Workload]:
    table, schema = datasets.adult(data)
    return table, fs.Workload.marginals(schema, 2)


def _nltcs(data: Path) -> tuple[pd.DataFrame, fs.Workload]:
    table, schema = datasets.nltcs(data)
    return table, fs.Workload.marginals(schema, 3)


def _groceries(data: Path) -> tuple[pd.DataFrame, fs.Workload]:
    table, schema, parents = datasets.groceries(data)
    return table, fs.Workload.marginals(schema, 2) + fs.Workload.hierarchy(schema, parents)


def _blocks(data: Path) -> tuple[pd.DataFrame, fs.Workload]:
    """Random truth tables on blocks of four columns, over the 20 most common items of Groceries."""
    baskets, rng = datasets.groceries(data)[0], np.random.default_rng(0)
    table = baskets[baskets.sum().nlargest(20).index]
    queries = []
    for block in rng.integers(5, size=5000):
        names = list(table.columns[4 * block : 4 * block + 4])
        cells = np.flatnonzero(int(rng.integers(1, 2**16 - 1)) >> np.arange(16) & 1).tolist()
        queries.append(fs.any_of([fs.bit_range(names, cell, cell) for cell in cells]))
    return table, fs.Workload(fs.Schema.boolean(list(table.columns)), queries)


JOBS = {
    "Adult, all pairs, add_remove": Job(_adult, "add_remove", 0.008),
    "NLTCS, all triples, add_remove": Job(_nltcs, "add_remove", 0.007),
    "NLTCS, all triples, replace": Job(_nltcs, "replace", 0.022, method="ipmwu"),
    "Groceries, all pairs and hierarchy, replace": Job(_groceries, "replace", 0.06, seconds=180),
    "5,000 queries in 5 blocks, replace": Job(_blocks, "replace", None),
}


def measure(data: Path) -> Iterator[harness.Row]:
    warnings.filterwarnings("ignore", "The budget is too small")
    for title, job in JOBS.items():
        names = {epsilon: name for epsilon in EPSILONS if harness.wanted(name := f"{title} (ε = {epsilon:g})")}
        if names:
            table, workload = job.load(data)
            stored = {row["Job"]: row["auto"] for row in harness.stored("accuracy_methods")["rows"]}
            for smaller, epsilon in itertools.pairwise((None, *EPSILONS)):
                if epsilon in names:
                    before = smaller and stored.get(f"{title} (ε = {smaller:g})")
                    row = {"Job": names[epsilon]} | _figures(job, table, workload, epsilon, before)
                    stored[row["Job"]] = row["auto"]
                    yield row


def _figures(job: Job, table: pd.DataFrame, workload: fs.Workload, epsilon: float, before: float | None) -> harness.Row:
    """`before` is auto's error at the next smaller budget."""
    truth = workload.answer(table)

    def run(method: str) -> tuple[float, float, str]:
        errors, times = [], []
        for _ in range(harness.runs(3)):
            start = time.perf_counter()
            release = fs.synthesize(
                table, workload, epsilon=epsilon, delta=DELTA, method=method, neighbors=job.neighbors
            )
            times.append(time.perf_counter() - start)
            errors.append(np.abs(workload.answer(release.data) - truth).max())
        return float(np.median(errors)), max(times), release.method

    auto, seconds, chosen = run("auto")
    errors: dict[str, float] = {chosen: auto}  # Asking for the method that auto chose would run the same code again.
    for method in METHODS:
        try:
            errors[method] = errors[method] if method in errors else run(method)[0]
        except fs.TooWideError:
            continue
    direct = _direct(workload, epsilon, job.neighbors) / len(table)
    targets = {"auto ≤ 1.25× the best": auto <= 1.25 * min(errors.values())}
    if before:
        targets["falls with ε"] = auto < before
    if epsilon == 1:
        limit = job.largest or direct / 8
        targets[f"{job.method} ≤ {job.largest or 'direct / 8'}"] = errors.get(job.method, auto) <= limit
        if job.seconds < np.inf:
            targets[f"under {job.seconds} s"] = seconds < job.seconds
    return {
        "auto": auto,
        "Its choice": chosen,
        "Its time (s)": seconds,
        **{method: errors.get(method, "too wide") for method in METHODS},
        "Direct": direct,
        "Targets": "; ".join(target if met else f"**{target}**" for target, met in targets.items()),
        "Met": harness.verdict(*targets.values()),
    }


def _direct(workload: fs.Workload, epsilon: float, neighbors: str) -> float:
    """The median largest error, in counts, of Gaussian noise on each distinct query, with the whole budget."""
    from scipy.stats import norm

    deviation = Budget(epsilon, DELTA).noise_deviation(fs.sensitivity(workload.distinct, neighbors), 1.0)
    return deviation * norm.ppf((1 + 0.5 ** (1 / len(workload.distinct))) / 2)


if __name__ == "__main__":
    harness.main(measure)
