"""The LP through its smoothed dual, which runs in JAX at any size and breaks ties as users want them broken."""

import numpy as np

from ..progress import bar
from .descent import Problem, advance, start
from .distributions import Gibbs
from .oracle import Program

_STRIDE = 50
_WORK = 4e10
"""Operations after which the descent stops, whether or not it has closed the gap."""


def smoothed_dual(program: Program, tolerance: float, ridge: np.ndarray, settled: float) -> tuple[Gibbs, np.ndarray, float]:
    """A Gibbs distribution, its answers, and a lower bound that is within `tolerance` unless the work ran out.

    The first phase finds the least squared error, and the most entropy among its ties. If that leaves some answer too
    far off, the second confines all answers to a radius just above the lower bound. While that radius is too small,
    the descent's own direction certifies a better bound, which widens it.

    `ridge` weighs entropy against each target's squared error. A phase ends when no answer moves by more than
    `settled` in a stride of passes.
    """
    network, target, lower = program.network, program.target, program.evident_bound
    identity = np.array_equal(program.index, np.arange(len(network.queries)))
    problem = Problem(network.tape, target, ridge, np.float64(np.inf), ridge.min() / ridge, None if identity else program.index)
    state = start(np.zeros(len(target)), 1 / (len(network.queries.marginals) + len(network.queries.terms) ** 0.5))
    most = int(np.clip(_WORK / (network.plan.operations + 20 * len(target)), 2000, 400_000))
    done, confined = 0, False
    with bar("Fitting", unit="pass") as progress:
        while done < most:
            before, stride = state.answers, max(_STRIDE, done // 8)
            state = advance(problem, state, stride)
            done += stride
            progress.update(stride)
            still = np.abs(state.answers - before).max() <= settled * stride / _STRIDE
            gap = program.deviation(state.answers) - lower
            if gap <= tolerance and (still or done >= most // 8):
                break
            confined = confined or still or done >= most // 16
            if confined and gap > tolerance:
                residual = target - state.answers
                edges = (lower, lower + gap / 2, lower + gap * 0.9)
                excesses = [residual - np.clip(residual, -edge, edge) for edge in edges]
                lower = max(lower, *map(program.certify, [state.velocity, *excesses]))
                if program.deviation(state.answers) - lower <= tolerance and still:
                    break
                problem = problem._replace(radius=np.float64(lower + 0.7 * tolerance))
    return Gibbs(network.queries, program.merged(state.z)), state.answers, lower
