"""Inference on a sample of rows in place of all rows. It is approximate, but serves queries of any width."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .buffers import look_up


class Sample(NamedTuple):
    """`cells[g, i]` is the entry of marginal or term g that holds for row i. Where a term is false, it is len(z)."""

    cells: Any


def log_weights(sample: Sample, z: jax.Array) -> jax.Array:
    """The sum of z[f] * f(x) for each row x of the sample."""
    z = jnp.append(z, 0)
    start = jnp.zeros(sample.cells.shape[1], z.dtype)
    return lax.scan(lambda total, cells: (total + look_up(z, cells), None), start, sample.cells)[0]


def reweighted_answers(sample: Sample, z: jax.Array) -> jax.Array:
    """Each query's answer once the rows are weighted in proportion to exp(sum of z[f] * f(x))."""
    weights = jax.nn.softmax(log_weights(sample, z))

    def add(answers: jax.Array, cells: jax.Array) -> tuple[jax.Array, None]:
        return answers.at[cells].add(weights, mode="promise_in_bounds", wrap_negative_indices=False), None

    return lax.scan(add, jnp.zeros(len(z) + 1, z.dtype), sample.cells)[0][:-1]
