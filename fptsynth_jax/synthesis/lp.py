"""The method "lp" (the paper's section 3): measure the whole workload once, and fit."""

import math

import numpy as np

from ..engine.network import Network
from .covers import best_strategy
from .evidence import pool
from .oracle import Program
from .outcome import Outcome, Task
from .smoothed import smoothed_dual

_RIDGE = 0.02


def largest_noise(count: int, pure: bool) -> float:
    """The typical largest of `count` noise values, in standard deviations."""
    if pure:
        return (math.log(count) + 0.5) / math.sqrt(2)
    return max(0.8, math.sqrt(2 * math.log(2 * count)) - 0.45)


def run_lp(task: Task) -> Outcome:
    curator = task.curator
    strategy = best_strategy(task.queries, curator.budget.pure, curator.neighbors, task.max_memory)
    measurements = [
        curator.measure(part, task.share * fraction, "covering marginals" if part is strategy.covers else "workload")
        for part, fraction in strategy.parts
    ]
    evidence = pool(measurements, task.size, curator.size_deviation)
    deviation = max(math.sqrt(evidence.variances.min()), 0.25 / evidence.size)
    # The true table is itself this far from the noisy answers, so a closer fit would mean nothing.
    tolerance = max(deviation, math.sqrt(evidence.variances.max())) * largest_noise(
        len(evidence.queries), curator.budget.pure
    )
    program = Program(
        Network(evidence.queries, task.max_memory), evidence.answers, np.arange(len(evidence.queries), dtype=np.int32)
    )
    ridge = _RIDGE * min(deviation, 0.05) * evidence.variances / evidence.variances.min()
    model, answers, lower = smoothed_dual(program, tolerance, ridge, settled=deviation / 20)
    fit = {"deviation": program.deviation(answers), "lower_bound": lower, "tolerance": tolerance}
    return Outcome(model, "converged" if fit["deviation"] - lower <= tolerance else "iteration limit", (fit,))
