import importlib
import itertools

import numpy as np
import pytest

import fptsynth_jax as fs
from fptsynth_jax.engine import network

module = importlib.import_module("fptsynth_jax.privacy.sensitivity")

FLAGS = list("abcde")
SCHEMA = fs.Schema({**dict.fromkeys(FLAGS, bool), "zone": 3, "fixed": 1})


@pytest.fixture(autouse=True)
def forget_results():
    module._of_set.cache_clear()
    yield
    module._of_set.cache_clear()


def random_query(rng):
    items = [fs.col(name) == rng.integers(2) for name in rng.choice(FLAGS, rng.integers(1, 4), replace=False).tolist()]
    items += [fs.col("zone") == rng.integers(3)] * rng.integers(2)
    return rng.choice([fs.any_of, fs.all_of, fs.parity, lambda items: fs.at_most(1, items)])(items)


def random_case(seed):
    """A workload with repeats, constants, marginals and a cell of one, and the answers of every allowed row."""
    rng = np.random.default_rng(seed)
    requirements = [random_query(rng)] * (seed % 2)
    schema = SCHEMA.require(*requirements)
    queries = [random_query(rng) for _ in range(rng.integers(1, 9))]
    extras = [queries[0], fs.col("zone") == 1, queries[0] | ~queries[0], queries[0] & ~queries[0]]
    workload = fs.Workload(schema, queries + [query for query in extras if rng.random() < 0.4])
    for scope in (["zone"], ["zone"], ["b", "a"], ["fixed"]):
        if rng.random() < 0.3:
            workload += fs.Workload.marginals(schema, [scope])
    rows = [np.array([row]) for row in itertools.product(*map(range, schema.sizes))]
    rows = [row for row in rows if workload.distinct.domain.allows(row)[0]]
    return workload, np.array([workload.distinct.count(row)[workload.index] for row in rows])


def brute_force(answers):
    return answers.sum(1).max(), np.abs(answers[:, None] - answers).sum(2).max()


@pytest.mark.parametrize("seed", range(60))
def test_against_brute_force(seed):
    workload, answers = random_case(seed)
    added, replaced = brute_force(answers)
    assert fs.sensitivity(workload, "add_remove") == added
    assert replaced <= fs.sensitivity(workload) <= min(2 * added, len(workload))


@pytest.mark.parametrize("seed", range(4))
def test_the_engine_against_brute_force(seed, monkeypatch):
    monkeypatch.setattr(module, "_MOST_LISTED", 0)
    test_against_brute_force(seed)


@pytest.mark.parametrize("seed", range(20))
def test_a_workload_too_wide_to_plan_gets_a_safe_bound(seed, monkeypatch):
    def refuse(*_):
        raise fs.TooWideError

    monkeypatch.setattr(module, "_MOST_LISTED", 30)
    monkeypatch.setattr(network, "largest_sum", refuse)
    workload, answers = random_case(seed)
    added, replaced = brute_force(answers)
    assert added <= fs.sensitivity(workload, "add_remove") <= len(workload)
    assert replaced <= fs.sensitivity(workload) <= len(workload)


def test_wide_cells_count_once_for_each_scope():
    schema = fs.Schema({f"x{i}": 6 for i in range(20)})
    pairs = list(itertools.combinations(schema.names, 2))
    cells = [(fs.col(a) == i) & (fs.col(b) == i + 1) for a, b in pairs for i in range(4)]
    assert fs.sensitivity(fs.Workload(schema, cells), "add_remove") <= len(pairs)


def test_blocks_move_two_counts_each():
    workload = fs.Workload.blocks(fs.Schema.boolean(60), 4)
    assert (fs.sensitivity(workload), fs.sensitivity(workload, "add_remove")) == (30, 15)


@pytest.mark.parametrize(("depth", "everything", "one_leaf"), [(3, 15, 6), (5, 63, 12)])
def test_a_hierarchy_moves_every_count_unless_a_row_has_one_leaf(depth, everything, one_leaf):
    """The paper's 2h holds only under the requirement. Small trees are listed exactly; large ones use the engine."""
    schema = fs.Schema.boolean([f"n{node}" for node in range(2**depth, 2 ** (depth + 1))])
    parents = {f"n{node}": f"n{node // 2}" for node in range(2, 2 ** (depth + 1))}
    assert fs.sensitivity(fs.Workload.hierarchy(schema, parents)) == everything
    assert fs.sensitivity(fs.Workload.hierarchy(schema.require(fs.exactly(1, schema.names)), parents)) == one_leaf


def test_bad_arguments_are_named():
    with pytest.raises(fs.Error, match="'replace' or 'add_remove'"):
        fs.sensitivity(fs.Workload.marginals(SCHEMA, 1), "swap")
    with pytest.raises(fs.QueryError, match="needs a Workload"):
        fs.sensitivity([fs.any_of(FLAGS)])
