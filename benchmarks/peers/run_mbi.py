"""mbi's jobs: `run_mbi synthesize TABLE.csv SIZES OUT.csv RHO` and `run_mbi infer GRAPH DTYPE`."""

import itertools
import json
import statistics
import sys
import time

import jax
import mbi
import numpy as np

from benchmarks import graphs

# mbi warns at import unless this is off.
jax.config.update("jax_enable_compilation_cache", False)


def synthesize(source: str, sizes: str, target: str, rho: str) -> None:
    """Measure adjacent pairs with Gaussian noise, for replacing a row; fit by mirror descent; round to rows."""
    domain = mbi.Domain.fromdict(json.loads(sizes))
    codes = np.loadtxt(source, dtype=np.int64, delimiter=",", skiprows=1)
    table = mbi.Dataset(dict(zip(domain.attributes, codes.T, strict=True)), domain)
    pairs = list(itertools.pairwise(domain.attributes))
    deviation = np.sqrt(2 * len(pairs) / (2 * float(rho)))
    rng = np.random.default_rng()
    measurements = []
    for pair in pairs:
        counts = np.asarray(table.project(pair).datavector())
        measurements.append(mbi.LinearMeasurement(counts + rng.normal(0, deviation, counts.size), pair, deviation))
    model = mbi.estimation.MirrorDescent().estimate(domain, measurements, known_total=len(codes))
    columns = model.synthetic_data(len(codes)).to_dict()
    rows = np.column_stack([columns[name] for name in domain.attributes])
    np.savetxt(target, rows, fmt="%d", delimiter=",", header=",".join(domain.attributes), comments="")


def infer(name: str, dtype: str) -> None:
    """Time the marginals of every edge: the first call, with its junction tree and compilation, then later ones."""
    jax.config.update("jax_enable_x64", dtype == "float64")
    sizes, edges = graphs.graph(name)
    domain = mbi.Domain([f"x{i}" for i in range(len(sizes))], sizes)
    cliques = [(f"x{a}", f"x{b}") for a, b in edges]
    parts = np.split(graphs.weights(sizes, edges).astype(dtype), np.cumsum([sizes[a] * sizes[b] for a, b in edges]))
    tables = {
        clique: mbi.Factor(domain.project(clique), jax.device_put(part.reshape(domain.project(clique).shape)))
        for clique, part in zip(cliques, parts[:-1], strict=True)
    }
    potentials = mbi.CliqueVector(domain, cliques, tables)
    times = []
    for _ in range(51):
        start = time.perf_counter()
        marginals = jax.block_until_ready(mbi.marginal_oracles.message_passing_hugin(potentials))
        times.append(time.perf_counter() - start)
    answers = np.concatenate([np.ravel(marginals[clique].values) for clique in cliques])
    print(json.dumps({"first": times[0], "warm": statistics.median(times[1:]), "answers": answers.tolist()}))


if __name__ == "__main__":
    {"synthesize": synthesize, "infer": infer}[sys.argv[1]](*sys.argv[2:])
