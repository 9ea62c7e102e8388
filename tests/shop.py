"""One small simulated table with every kind of column, and releases of it. Their users share compilations."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import fptsynth_jax as fs

SCHEMA = fs.Schema(
    {
        "town": ["Köln", "Oslo", "Rome"],
        "age": fs.Nullable(fs.Bins([0, 18, 40, 65, 100]), marker="N"),
        "milk": bool,
        "beer": bool,
    }
)
WORKLOAD = fs.Workload.marginals(SCHEMA, 2)
ROWS = 3001


def table():
    rng = np.random.default_rng(0)
    age = rng.integers(100, size=ROWS)
    return pd.DataFrame(
        {
            "town": rng.choice(SCHEMA["town"].labels, ROWS, p=[0.6, 0.3, 0.1]),
            "age": np.where(rng.random(ROWS) < 0.1, "N", age.astype(str)),
            "milk": (rng.random(ROWS) < 0.7).astype(int),
            "beer": (rng.random(ROWS) < np.where(age < 18, 0.02, 0.6)).astype(int),
        }
    )


@cache
def release(seed=0, **settings):
    with warnings.catch_warnings(action="ignore"):
        return fs.synthesize(table(), WORKLOAD, epsilon=5, delta=1e-9, seed=seed, **settings)
