"""Runs the chosen method. JAX loads only here, so plans, saved releases and refusals do not wait for it."""

from typing import Any

import numpy as np

from ..privacy.curator import Curator
from ..workloads.queryset import QuerySet
from .choice import Choice
from .outcome import Outcome, Task


def run(
    choice: Choice,
    curator: Curator,
    queries: QuerySet,
    size: float,
    share: float,
    rng: np.random.Generator,
    max_memory: float,
    options: Any = None,
) -> Outcome:
    task = Task(curator, queries, size, share, rng, max_memory)
    if choice.method == "ipmwu":
        from .ipmwu import run_ipmwu

        return run_ipmwu(task, options)
    if choice.method == "adaptive":
        from .adaptive import run_adaptive

        return run_adaptive(task)
    from .lp import run_lp

    return run_lp(task)
