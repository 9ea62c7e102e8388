"""The two semirings. Values are logarithms, so in both the product is +, zero is -inf and one is 0."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp

Semiring = Callable[[jax.Array], tuple[jax.Array, jax.Array]]
"""Sums a bag of shape (entries, rows) over its entries.

Returns the sums, (rows,), and their derivative, (entries, rows): the conditional distribution of each row's entries.
"""

_UNROLLED = 4


def _fold(combine: Callable[..., jax.Array], reduce: Callable[..., jax.Array], bag: jax.Array) -> jax.Array:
    # Elementwise steps fuse with their neighbours, which a reduction over a short axis does not.
    return functools.reduce(combine, list(bag)) if len(bag) <= _UNROLLED else reduce(bag, axis=0)


def log_sum_exp(bag: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Sum-product. Each row is shifted by its own maximum, so no weight is too large or too small."""
    top = jax.lax.stop_gradient(_fold(jnp.maximum, jnp.max, bag))
    possible = top != -jnp.inf
    mass = jnp.exp(bag - jnp.where(possible, top, 0))
    total = jnp.where(possible, _fold(jnp.add, jnp.sum, mass), 1)
    return top + jnp.log(total), mass / total


def max_plus(bag: jax.Array) -> tuple[jax.Array, jax.Array]:
    """Max-plus. The conditional puts all its mass on the first entry that attains the maximum."""
    top = _fold(jnp.maximum, jnp.max, bag)
    entries = jax.lax.broadcasted_iota(jnp.int32, bag.shape, 0)
    first = _fold(jnp.minimum, jnp.min, jnp.where(bag == top, entries, len(bag)))
    return top, (entries == first).astype(bag.dtype)
