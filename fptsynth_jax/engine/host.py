"""The sum-product upward pass in NumPy, for rounding.

Rounding runs once for each model and each condition, on the host. One pass here takes far less time than compiling
one would.
"""

import math

import numpy as np

from ..planning.tape import Kernel, Tape


def conditionals(tape: Tape, z: np.ndarray) -> tuple[float, list[np.ndarray]]:
    """What `passes.upward` gives under log-sum-exp, in float64, from a tape of NumPy arrays."""
    tables = tape.constants + np.bincount(tape.link_cells, z[tape.link_entries], len(tape.constants))
    buffer = np.concatenate([z, tables, np.zeros(tape.cells - len(z) - len(tables))])
    kept = [np.empty((len(kernel.outputs), kernel.entries, kernel.rows)) for kernel in tape.kernels]
    for lows, highs in zip(tape.rounds[:-1].tolist(), tape.rounds[1:].tolist(), strict=True):
        for kernel, tiles, low, high in zip(tape.kernels, kept, lows, highs, strict=True):
            for tile in range(low, high):
                bag = _bag(kernel, kernel.index[tile], buffer)
                top = bag.max(axis=0)
                mass = np.exp(bag - np.where(top == -np.inf, 0, top))
                total = np.maximum(mass.sum(axis=0), 1)
                buffer[kernel.outputs[tile] :][: kernel.rows] = top + np.log(total)
                tiles[tile] = mass / total
    return float(buffer[tape.roots].sum()), kept


def _bag(kernel: Kernel, index: np.ndarray, buffer: np.ndarray) -> np.ndarray:
    if kernel.shape is None:
        return buffer[index].sum(axis=0)
    bag = np.zeros(kernel.shape.dimensions)
    for start, axes in zip(index, kernel.shape.operands, strict=True):
        shape = [bag.shape[axis] for axis in axes]
        table = buffer[start : start + math.prod(shape)].reshape(shape).transpose(np.argsort(axes))
        bag += np.expand_dims(table, tuple(set(range(bag.ndim)) - set(axes)))
    return bag.reshape(kernel.entries, kernel.rows)
