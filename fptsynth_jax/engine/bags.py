"""Between the flat buffer and one tile: building its bag from its operands, and the transpose of that."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..planning.tape import Kernel


def pick(array: jax.Array, index: jax.Array) -> jax.Array:
    """`array[index]` for one index that is known to be in range."""
    return lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def look_up(flat: jax.Array, index: jax.Array) -> jax.Array:
    """`flat[index]` for an array of indices that are known to be in range."""
    return flat.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def read(buffer: jax.Array, start: jax.Array, length: int) -> jax.Array:
    return lax.dynamic_slice(buffer, (start,), (length,), allow_negative_indices=False)


def write(buffer: jax.Array, start: jax.Array, values: jax.Array) -> jax.Array:
    return lax.dynamic_update_index_in_dim(buffer, values, start, 0, allow_negative_indices=False)


def multiply_operands(kernel: Kernel, tile: jax.Array, buffer: jax.Array) -> jax.Array:
    """The semiring product of the tile's operands: (entries, rows)."""
    index = pick(kernel.index, tile)
    if kernel.shape is None:
        return functools.reduce(jnp.add, [look_up(buffer, cells) for cells in index])
    dimensions = kernel.shape.dimensions
    bag = jnp.zeros(dimensions, buffer.dtype)
    for start, axes in zip(index, kernel.shape.operands, strict=True):
        shape = [dimensions[axis] for axis in axes]
        table = read(buffer, start, math.prod(shape)).reshape(shape).transpose(np.argsort(axes).tolist())
        bag += lax.broadcast_in_dim(table, dimensions, sorted(axes))
    return bag.reshape(kernel.entries, kernel.rows)


def marginalise(kernel: Kernel, tile: jax.Array, bag: jax.Array, buffer: jax.Array) -> jax.Array:
    """Store in the place of each of the tile's operands the marginal of `bag` on that operand's axes."""
    index = pick(kernel.index, tile)
    if kernel.shape is None:
        spread = jnp.broadcast_to(bag, index.shape).ravel()
        return buffer.at[index.ravel()].add(spread, mode="promise_in_bounds", wrap_negative_indices=False)
    axes = list(range(len(kernel.shape.dimensions)))
    for start, kept in zip(index, kernel.shape.operands, strict=True):
        marginal = jnp.einsum(bag.reshape(kernel.shape.dimensions), axes, list(kept))
        buffer = write(buffer, start, marginal.ravel())
    return buffer
