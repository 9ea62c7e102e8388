import json
from fractions import Fraction

import numpy as np
import pytest

import fptsynth_jax as fs
from fptsynth_jax.privacy.budget import Budget
from fptsynth_jax.privacy.ledger import Ledger
from fptsynth_jax.privacy.statement import EXPERIMENT, Privacy, Step

ONE = np.array([10])


def ledger_of(budget):
    return Ledger(budget, np.random.default_rng(0))


@pytest.mark.parametrize("budget", [Budget(0.1), Budget(1, 1e-9), Budget(rho=1 / 3), Budget(1e-6), Budget(1e9, 1e-9)])
@pytest.mark.parametrize("parts", [1, 3, 49, 1000])
def test_shares_that_sum_to_one_spend_nearly_all_and_never_more(budget, parts):
    ledger = ledger_of(budget)
    for _ in range(parts):
        ledger.noisy_counts(ONE, 7, 0.7 / parts, "measure")
        ledger.noisy_top(np.arange(5), 2, 0.3 / parts, "select", k=3)
    assert Fraction(budget.total) * (1 - 1e-5) < sum(Fraction(step.cost) for step in ledger.steps) <= budget.total


def test_what_remains_can_always_be_spent():
    for first in np.random.default_rng(0).random(50):
        ledger = ledger_of(Budget(0.3, 1e-7))
        ledger.noisy_counts(ONE, 3, first, "first")
        ledger.noisy_counts(ONE, 1, ledger.remaining, "rest")
        assert 0 <= ledger.remaining < 1e-5


def test_an_overdraft_is_refused_and_not_recorded():
    ledger = ledger_of(Budget(1))
    ledger.noisy_counts(ONE, 1, 0.6, "first")
    with pytest.raises(fs.BudgetError, match="'second': 40.0% of it is left"):
        ledger.noisy_counts(ONE, 1, 0.4001, "second")
    assert [step.label for step in ledger.steps] == ["first"]


@pytest.mark.parametrize("share", [0, -0.1, np.nan, np.inf, 1.1])
def test_a_malformed_share_is_refused(share):
    with pytest.raises(fs.BudgetError, match="share"):
        ledger_of(Budget(1)).noisy_counts(ONE, 1, share, "step")


def test_only_integers_enter_a_mechanism():
    ledger = ledger_of(Budget(1))
    with pytest.raises(TypeError):
        ledger.noisy_counts(np.array([1.0, np.nan]), 1, 0.5, "step")
    with pytest.raises(TypeError):
        ledger.noisy_top(np.array([1.0, 2.0]), 1, 0.5, "step")
    with pytest.raises(TypeError):
        ledger.noisy_counts(ONE, 1.9, 0.5, "step")
    assert ledger.steps == ()


def test_thresholds_draw_on_their_own_part_of_delta():
    ledger = ledger_of(Budget(1, 1e-6).with_thresholds())
    assert list(ledger.frequent_keys({"common": 900, "mine": 1}, 2, 0.2, 0.8, "keys")) == ["common"]
    assert 3e-7 < ledger.steps[0].delta <= 4e-7
    assert 50 < ledger.key_threshold(2, 0.2, 0.8) < 100
    with pytest.raises(fs.BudgetError, match="cannot pay"):
        ledger.frequent_keys({}, 2, 0.2, 0.5, "more keys")


@pytest.mark.parametrize(("delta", "complaint"), [(0, "needs delta > 0"), (1e-20, "delta is too small")])
def test_thresholds_need_enough_delta(delta, complaint):
    with pytest.raises(fs.BudgetError, match=complaint):
        ledger_of(Budget(1, delta).with_thresholds()).frequent_keys({"a": 5}, 1, 0.5, 1, "keys")


def statement(labels, publishable=True):
    steps = tuple(Step(label, "discrete Gaussian", 2, 30.0 + i, 1e-6) for i, label in enumerate(labels))
    return Privacy(1.0, 1e-9, 0.015, "add_remove", publishable, steps, ("the schema",))


def test_the_statement_gives_the_unit_the_budget_the_steps_and_the_assumptions():
    text = str(statement(["all pairs"]))
    for part in ("epsilon = 1 and delta = 1e-09", "added or removed", "the schema", "all pairs", "discrete Gaussian"):
        assert part in text
    assert EXPERIMENT not in text
    assert str(statement(["all pairs"], publishable=False)).startswith(EXPERIMENT)


@pytest.mark.parametrize("pattern", ["measure", "measure in round {}", "column x{}"])
def test_thousands_of_steps_print_in_a_few_lines_that_add_up(pattern):
    privacy = statement(map(pattern.format, range(3000)))
    _, *lines, total = privacy.table()
    assert len(lines) <= 20
    assert sum(int(line[1].replace(",", "")) for line in lines) == 3000
    assert total[-2:] == ("0.003", "20.0%")


def test_the_statement_survives_json():
    privacy = statement(["a", "b"])
    assert Privacy.from_json(json.loads(json.dumps(privacy.to_json()))) == privacy
    for damage in ({"neighbors": "any"}, {"publishable": "no"}, {"rho": 0}, {"steps": [[1]]}):
        with pytest.raises(ValueError):
            Privacy.from_json(privacy.to_json() | damage)
