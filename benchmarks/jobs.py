"""Our side of the timed jobs, each run as a process of its own: `python -m benchmarks.jobs JOB ARGUMENT...`.

A job imports only what it needs, since imports are part of what is timed. It prints its findings as JSON.
"""

import json
import sys
import time
from typing import Any

import fptsynth_jax as fs


def infer(name: str, dtype: str) -> Any:
    """Expectations of a pairwise model: the first call, with its planning and compilation, then later ones."""
    import jax

    from . import graphs, harness

    jax.config.update("jax_enable_x64", dtype == "float64")
    sizes, edges = graphs.graph(name)
    z = jax.device_put(graphs.weights(sizes, edges).astype(dtype))
    schema_of, workload_of, network_of = fs.Schema, fs.Workload, fs.Network  # Imported before the clock starts.
    start = time.perf_counter()
    schema = schema_of({f"x{i}": size for i, size in enumerate(sizes)})
    network = network_of(workload_of.marginals(schema, [(f"x{a}", f"x{b}") for a, b in edges]))
    planning = time.perf_counter() - start
    expectations = jax.jit(network.expectations)
    answers = expectations(z).block_until_ready()
    first = time.perf_counter() - start
    warm = harness.seconds(lambda: expectations(z).block_until_ready(), 50 if len(z) * network.plan.width < 5000 else 9)
    return {
        "planning": planning,
        "first": first,
        "warm": warm,
        "width": network.plan.width,
        "answers": answers.tolist(),
    }


def hierarchy(columns: str, rows: str) -> Any:
    """From simulated baskets in memory to a DataFrame, under a taxonomy in which each node has ten children."""
    import numpy as np

    width, length, rng = int(columns), int(rows), np.random.default_rng(0)
    table = np.zeros((length, width), np.int8, order="F")
    popularity = 1 / (rng.permutation(width) + 10)
    table[np.arange(length)[:, None], rng.choice(width, (length, 5), p=popularity / popularity.sum())] = 1
    start = time.perf_counter()
    schema = fs.Schema.boolean(width)
    parents, level, depth = {}, list(schema.names), 0
    while len(level) > 1:
        depth += 1
        parents |= {node: f"level {depth}, group {i // 10}" for i, node in enumerate(level)}
        level = list(dict.fromkeys(parents[node] for node in level))
    workload = fs.Workload.hierarchy(schema, parents)
    release = fs.synthesize(table, workload, epsilon=1.0, delta=1e-9)
    synthetic = release.data
    seconds = time.perf_counter() - start
    error = np.abs(workload.answer(synthetic) - workload.answer(table)).max()
    return {"seconds": seconds, "queries": len(workload), "error": float(error), "method": release.method}


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (infer, hierarchy)}
    print(json.dumps(jobs[sys.argv[1]](*sys.argv[2:])))
