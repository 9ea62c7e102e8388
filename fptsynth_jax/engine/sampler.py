"""Algorithm 3: exact samples, drawn bag by bag from the roots down, all rows at once."""

import jax
import jax.numpy as jnp
from jax import lax

from ..planning.tape import Walk
from .buffers import look_up, pick, write
from .passes import Conditionals

_CELLS_AT_ONCE = 2**27
_FEWEST_AT_ONCE = 1024


def cumulative(conditionals: Conditionals) -> jax.Array:
    """The distribution function of every row of every bag, laid end to end."""
    parts = []
    for conditional in conditionals:
        mass = conditional.transpose(0, 2, 1)
        # Sums computed in parallel can differ in the last digit. The running maximum gives an impossible entry
        # exactly the value before it, and the end of the row is put out of a uniform number's reach.
        below = lax.cummax(jnp.where(mass > 0, jnp.cumsum(mass, axis=2), 0), axis=2)
        parts.append(jnp.where(below >= below[..., -1:], 2, below).ravel())
    return jnp.concatenate(parts)


def blocks(walk: Walk, m: int, multiple: int = 1) -> tuple[int, int]:
    """How many blocks of how many rows make m rows, such that a block's variables stay small."""
    count = -(-m // max(_CELLS_AT_ONCE // walk.variables, _FEWEST_AT_ONCE))
    count = max(1, -(-count // multiple)) * multiple
    return count, -(-m // count)


def draw_blocks(walk: Walk, cdf: jax.Array, keys: jax.Array, m: int) -> jax.Array:
    """m rows for each key: (len(keys) * m, columns)."""
    return lax.map(lambda key: draw(walk, cdf, key, m), keys).reshape(-1, walk.columns)


def draw(walk: Walk, cdf: jax.Array, key: jax.Array | None, m: int) -> jax.Array:
    """Codes of m rows, (m, columns), for one uniform number a bag. Without a key, the first possible row."""
    dtype = jnp.uint8 if walk.largest <= 256 else jnp.int32

    def position(values: jax.Array, start: jax.Array, first: jax.Array, last: jax.Array) -> jax.Array:
        def add(number: jax.Array, total: jax.Array) -> jax.Array:
            variable, stride = pick(walk.reads, number)
            return total + stride * pick(values, variable).astype(jnp.int32)

        return lax.fori_loop(first, last, add, jnp.full(m, start))

    def one_bag(number: jax.Array, values: jax.Array) -> jax.Array:
        start, first_read, last_read, first_draw, last_draw = pick(walk.bags, number)
        uniform = jnp.zeros(m, cdf.dtype) if key is None else _uniform(key, number, m, cdf.dtype)

        def one_variable(number: jax.Array, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
            values, cell = state
            variable, size, stride, bits, gate, first_input, last_input = pick(walk.draws, number)

            def halve(done: jax.Array, value: jax.Array) -> jax.Array:
                higher = jnp.minimum(value + (jnp.int32(1) << (bits - 1 - done)), size - 1)
                return jnp.where(look_up(cdf, cell + higher * stride - 1) <= uniform, higher, value)

            value = lax.fori_loop(jnp.int32(0), bits, halve, jnp.zeros(m, jnp.int32))
            cell += value * stride
            if len(walk.gates) > 1:
                value += look_up(walk.gates, position(values, gate, first_input, last_input))
            return write(values, variable, value.astype(dtype)), cell

        cell = position(values, start, first_read, last_read)
        return lax.fori_loop(first_draw, last_draw, one_variable, (values, cell))[0]

    values = lax.fori_loop(jnp.int32(0), jnp.int32(len(walk.bags)), one_bag, jnp.zeros((walk.variables, m), dtype))
    return values[: walk.columns].T.astype(jnp.int32)


def _uniform(key: jax.Array, bag: jax.Array, m: int, dtype: jnp.dtype) -> jax.Array:
    return jax.random.uniform(jax.random.fold_in(key, bag), (m,), dtype)
