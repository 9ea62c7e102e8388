import math

import jax
import numpy as np
import pytest
from scipy.special import logsumexp

import fptsynth_jax as fs


def network(d, make):
    schema = fs.Schema.boolean(d)
    return fs.Network(fs.Workload(schema, make(list(schema.names))))


def test_a_query_remembers_forgotten_columns():
    """The paper's Algorithm 2 gives Z = 5 for the first, and a maximum of 2 for the second."""
    net = network(2, lambda x: [fs.any_of(x), ~fs.any_of(x)])
    assert math.exp(net.log_partition(np.zeros(2))) == pytest.approx(4)
    assert float(net.maximize(np.ones(2))[0]) == 1


def test_any_of_5000_columns():
    net = network(5000, lambda x: [fs.any_of(x)])
    # This weight makes the one row without a true column a third as likely as all others together.
    z = np.array([math.log(3) - 5000 * math.log(2)])
    assert net.plan.width == 2
    assert float(net.log_partition(z)) == pytest.approx(math.log(4), abs=1e-8)
    assert float(net.expectations(z)[0]) == pytest.approx(0.75, abs=1e-8)


def test_parity_of_2000_columns():
    net = network(2000, lambda x: [fs.parity(x)])
    assert float(net.log_partition(np.array([1.5]))) == pytest.approx(1999 * math.log(2) + np.logaddexp(0, 1.5))
    assert (np.asarray(net.sample(jax.random.key(0), np.float32([100]), 20)).sum(axis=1) % 2 == 1).all()


def test_at_most_10_of_200():
    net = network(200, lambda x: [fs.at_most(10, x)])
    few = sum(math.comb(200, k) for k in range(11))
    expected = np.logaddexp(100 + math.log(few), math.log(2**200 - few))
    assert float(net.log_partition(np.array([100.0]))) == pytest.approx(expected, abs=1e-8)
    assert np.asarray(net.maximize(np.array([-1.0]))[1]).sum() > 10


def test_40_nested_sets():
    net = network(80, lambda x: [fs.any_of(x[: 40 + size]) for size in range(1, 41)])
    z = np.random.default_rng(0).normal(size=40) - 1.5
    # Rows by the smallest set that they hit; the last term is the row that hits none.
    rows = [math.log(2**41 - 1) + 39 * math.log(2), *(k * math.log(2) for k in range(38, -1, -1)), 0]
    assert (net.plan.width, net.plan.incidence_width) == (2, 40)
    expected = logsumexp(np.add(rows, [z[first:].sum() for first in range(41)]))
    assert float(net.log_partition(z)) == pytest.approx(expected, abs=1e-8)


def test_200_ranges_on_32_bits_share_one_diagram():
    ends = np.sort(np.random.default_rng(0).integers(2**32, size=(200, 2)))
    net = network(32, lambda x: [fs.bit_range(x, int(low), int(high)) for low, high in ends])
    assert net.plan.entries < 200_000
    np.testing.assert_allclose(net.expectations(np.zeros(200)), (np.diff(ends)[:, 0] + 1) / 2**32, atol=1e-12)


def test_float32_keeps_its_digits_along_a_long_chain():
    schema = fs.Schema.boolean(3000)
    net = fs.Network(fs.Workload.marginals(schema, list(zip(schema.names, schema.names[1:], strict=False))))
    z = np.tile(np.float32([9, 8, 8, 9]), 2999)
    agree = 1 / (1 + math.exp(-1))
    np.testing.assert_allclose(net.expectations(z), np.tile([agree, 1 - agree, 1 - agree, agree], 2999) / 2, atol=1e-4)


def test_requirements_that_no_row_meets():
    with pytest.raises(fs.Error, match="[Nn]o row"):
        schema = fs.Schema.boolean(30)
        schema = schema.require(fs.at_least(20, schema.names), fs.at_most(3, schema.names[:20]))
        fs.Network(fs.Workload.marginals(schema, 1))
