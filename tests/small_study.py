"""A small correlated table and its workload. Tests that share them share their compilations."""

import contextlib
from collections.abc import Iterator

import jax
import numpy as np

import fptsynth_jax as fs

NAMES = ["a", "b", "c", "d", "e"]


def make_workload() -> fs.Workload:
    """Pairs along a chain, a wide query, and a repeat, under a requirement. Each call builds new, equal objects."""
    schema = fs.Schema.boolean(NAMES).require(~fs.all_of(["a", "b"]))
    wide = fs.Workload(schema, [fs.parity(NAMES), fs.parity(NAMES)])
    return wide + fs.Workload.marginals(schema, list(zip(NAMES, NAMES[1:], strict=False)))


def make_codes(rows: int) -> np.ndarray:
    """Each column mostly copies the one before it."""
    codes = np.cumsum(np.random.default_rng(0).random((rows, len(NAMES))) < 0.15, axis=1) % 2
    codes[:, 0] &= 1 - codes[:, 1]
    return codes


WORKLOAD, CODES = make_workload(), make_codes(5000)


def largest_error(release: fs.Release, codes: np.ndarray = CODES) -> float:
    return float(np.abs(release.workload.answer(release.codes) - release.workload.answer(codes)).max())


@contextlib.contextmanager
def compilations() -> Iterator[list[str]]:
    """Collects the name of every function that JAX lowers for compilation."""
    names: list[str] = []

    def listen(event: str, duration: float, **details: object) -> None:
        if event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(str(details.get("fun_name")))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
