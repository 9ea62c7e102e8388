"""Bags large enough for kernels of their own, against plain NumPy on the whole joint table."""

import itertools

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

import fptsynth_jax as fs


def band(size, span, columns):
    pairs = [(a, b) for a, b in itertools.combinations(range(columns), 2) if b - a < span]
    schema = fs.Schema({f"x{i}": size for i in range(columns)}).require((fs.col("x0") != 0) | (fs.col("x1") == 0))
    return pairs, fs.Network(fs.Workload.marginals(schema, [(f"x{a}", f"x{b}") for a, b in pairs]))


def exactly(pairs, size, columns, z):
    scores = np.zeros((size,) * columns)
    scores[0, 1:] = -np.inf
    others = [tuple(set(range(columns)) - set(pair)) for pair in pairs]
    for table, axes in zip(z.reshape(-1, size, size), others, strict=True):
        scores += np.expand_dims(table, axes)
    joint = np.exp(scores - logsumexp(scores))
    return logsumexp(scores), np.ravel([joint.sum(axis=axes) for axes in others])


@pytest.mark.parametrize(("size", "span", "columns"), [(17, 4, 5), (2, 14, 19)], ids=["rescaled einsum", "Boolean"])
def test_large_bags_are_exact_for_small_and_huge_weights(size, span, columns):
    pairs, net = band(size, span, columns)
    assert any(tiling.shape for tiling in net.plan.tilings)
    # Weights of 1,000 leave the range of the rescaled einsum, which must notice.
    zs = np.random.default_rng(0).uniform(-1, 1, (2, len(pairs) * size**2)) * [[1], [1000]]
    with jax.enable_x64(True):
        values, gradients = map(np.asarray, jax.jit(jax.vmap(jax.value_and_grad(net.log_partition)))(zs))
    for z, value, gradient in zip(zs, values, gradients, strict=True):
        log_partition, answers = exactly(pairs, size, columns, z)
        assert value == pytest.approx(log_partition, abs=1e-8)
        np.testing.assert_allclose(gradient, answers, atol=1e-8, rtol=0)
        assert float(net.log_partition(z.astype(np.float32))) == pytest.approx(log_partition, rel=1e-5)
