"""MST and AIM from dpmm, one run each. They take most of an hour, so other topics reuse the stored rows."""

import itertools
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from . import datasets, harness, processes

JOBS = {"Adult, all pairs": ("adult", 2), "NLTCS, all triples": ("nltcs", 3)}
TIMEOUT = 1800


def measure(data: Path) -> Iterator[harness.Row]:
    for method, (job, (table, degree)) in itertools.product(["MST", "AIM"], JOBS.items()):
        name = f"{job}: {method}"
        if not harness.wanted(name):
            continue
        source, sizes = data / datasets.CODED[table], datasets.sizes(data, table)
        with tempfile.TemporaryDirectory() as folder:
            target = Path(folder) / "out.csv"
            try:
                cost = processes.run_peer("dpmm", method, degree, source, json.dumps(sizes), target, timeout=TIMEOUT)
            except processes.Overtime as stop:
                yield {"Job": name, "Outcome": f"stopped after {TIMEOUT // 60} minutes", "CPU so far (s)": stop.cpu}
                continue
            scopes = itertools.combinations(sizes, degree)
            largest, mean = datasets.marginal_errors(pd.read_csv(source), pd.read_csv(target), scopes)
        yield {
            "Job": name,
            "Largest error": largest,
            "Mean L1": mean,
            "CPU (s)": cost.cpu,
            "Wall (s)": cost.wall,
            "Peak (MB)": cost.megabytes,
        }


if __name__ == "__main__":
    harness.main(measure)
