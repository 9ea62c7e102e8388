from itertools import combinations, product

import numpy as np
import pytest

import fptsynth_jax as fs

SIX = fs.Schema.boolean(6)
ROWS = (np.random.default_rng(0).random((997, 6)) < np.linspace(0.1, 0.6, 6)).astype(int)
X = ROWS.T


def cells(*scope):
    return [(values == X[list(scope)].T).all(1) for values in product((0, 1), repeat=len(scope))]


def assert_queries(workload, expected):
    assert np.array_equal(workload.distinct.count(ROWS)[workload.index], np.sum(expected, axis=1))


def test_marginals_come_in_the_order_of_combinations():
    assert_queries(fs.Workload.marginals(SIX, 3), [f for scope in combinations(range(6), 3) for f in cells(*scope)])
    assert_queries(fs.Workload.marginals(SIX, [("x4", "x0", "x2"), "x1"]), cells(4, 0, 2) + cells(1))


def test_blocks_partition_the_columns():
    assert_queries(fs.Workload.blocks(SIX, 3), cells(0, 1, 2) + cells(3, 4, 5))
    assert_queries(fs.Workload.blocks(SIX, 4), cells(0, 1, 2, 3) + cells(4, 5))


def test_a_tree_has_each_column_and_four_cells_an_edge():
    workload = fs.Workload.tree(SIX, [("x1", "x0"), ("x1", "x2"), ("x4", "x5")])
    assert_queries(workload, [*X, *cells(1, 0), *cells(1, 2), *cells(4, 5)])
    assert len(fs.Workload.tree(fs.Schema({"a": 3, "b": bool}), [("a", "b")])) == 3 + 1 + 6


def test_a_lattice_has_nine_products_an_edge():
    edges = [(0, 1), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (4, 5)]
    workload = fs.Workload.lattice(SIX, (2, 3))
    assert_queries(workload, [f for u, v in edges for f in cells(u, v) + cells(u) + cells(v) + cells()])
    assert len(workload.distinct) == 4 * 7 + 2 * 6 + 1
    assert len(fs.Workload.lattice(fs.Schema.boolean(8), (2, 2, 2))) == 9 * 12


@pytest.mark.parametrize(
    ("radius", "metric", "near"),
    [
        (0, "manhattan", lambda i, j: i == j == 0),
        (1, "manhattan", lambda i, j: i + j <= 1),
        (1, "chebyshev", lambda i, j: max(i, j) <= 1),
        (2, "euclidean", lambda i, j: i * i + j * j <= 4),
        (np.inf, "manhattan", lambda i, j: True),
    ],
)
def test_balls_count_the_points_near_each_point(radius, metric, near):
    totals = [sum(X[v] for v in range(6) if near(abs(u // 3 - v // 3), abs(u % 3 - v % 3))) for u in range(6)]
    assert_queries(fs.Workload.balls(SIX, (2, 3), radius, metric=metric), [total > 0 for total in totals])
    workload = fs.Workload.balls(SIX, (2, 3), radius, thresholds=[2, 3], metric=metric)
    assert_queries(workload, [total >= k for total in totals for k in (2, 3)])


def test_a_hierarchy_has_a_query_for_each_node():
    parents = {"x0": "left", "x1": "left", "left": "root", "x2": "only", "only": "root", "x3": None, "x4": np.nan}
    workload = fs.Workload.hierarchy(SIX, parents)
    assert_queries(workload, [X[0], X[1], X[0] | X[1], X[2], X[2], X[3], X[4], X[0] | X[1] | X[2]])
    assert [workload.name(i) for i in range(len(workload))] == [*parents, "root"]
    assert len(workload.distinct) == 7


def test_an_inner_node_reads_its_leaves_even_if_it_is_a_column():
    assert_queries(fs.Workload.hierarchy(SIX, {"x0": "x2", "x1": "x2"}), [X[0], X[1], X[0] | X[1]])


def test_a_hierarchy_may_be_deeper_than_any_expression():
    workload = fs.Workload.hierarchy(SIX, {"x0": 0, "x1": 0} | {level: level + 1 for level in range(2000)})
    assert (len(workload), len(workload.distinct)) == (2003, 3)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: fs.Workload.hierarchy(SIX, {"x0": "a", "a": "b", "b": "a"}), "cycle: 'a' under 'b' under 'a'"),
        (lambda: fs.Workload.hierarchy(SIX, {"x0": "x0"}), "cycle"),
        (lambda: fs.Workload.hierarchy(SIX, {"milk": "dairy"}), "'milk' is a leaf"),
        (lambda: fs.Workload.hierarchy(SIX, {"top": ["x0", "x1"]}), "child: parent"),
        (lambda: fs.Workload.hierarchy(SIX, {}), "one entry or more"),
        (lambda: fs.Workload.hierarchy(fs.Schema({"a": 3}), {"a": "top"}), "not Boolean"),
        (lambda: fs.Workload.blocks(SIX, 0), "1 or more"),
        (lambda: fs.Workload.tree(SIX, [(0, 1), (1, 2), (2, 0)]), "closes a cycle"),
        (lambda: fs.Workload.tree(SIX, [(0, 1, 2)]), "two columns"),
        (lambda: fs.Workload.lattice(SIX, (2, 2)), "4 points.*6 columns"),
        (lambda: fs.Workload.balls(SIX, 6, np.nan), "radius"),
        (lambda: fs.Workload.balls(SIX, 6, 1, metric="cosine"), "no metric"),
    ],
)
def test_mistakes_name_their_remedy(mistake, message):
    with pytest.raises(fs.QueryError, match=message):
        mistake()
