"""Each mechanism, seeded and unseeded, has the distribution that its ledger entry states, and not one 30% off it."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest
from scipy.stats import chi2

from fptsynth_jax.privacy import mechanisms

# OpenDP cannot be seeded, so a true distribution must be rejected almost never.
LEVEL = 1e-8
INTEGERS = np.arange(-400, 401)

either_source = pytest.mark.parametrize("seeded", [True, False], ids=["seeded", "opendp"])
either_measure = pytest.mark.parametrize("pure", [True, False], ids=["pure", "zcdp"])


def generator(seeded):
    return np.random.default_rng(0) if seeded else None


def fits(draws, probabilities):
    """A chi-square test of draws against a dict of probabilities, with rare outcomes pooled."""
    seen, common = Counter(draws), {key: p for key, p in probabilities.items() if p * len(draws) >= 40}
    observed, expected = [seen[key] for key in common], [p * len(draws) for p in common.values()]
    observed.append(len(draws) - sum(observed))
    expected.append(len(draws) - sum(expected))
    statistic = sum((o - e) ** 2 / max(e, 20) for o, e in zip(observed, expected, strict=True))
    return chi2.sf(statistic, len(common)) > LEVEL


def fits_only_at(draws, distribution, scale):
    return [fits(draws, distribution(scale * factor)) for factor in (0.7, 1, 1.3)] == [False, True, False]


def noise_probabilities(pure, scale):
    weights = np.exp(-np.abs(INTEGERS) / scale if pure else -((INTEGERS / scale) ** 2) / 2)
    return weights / weights.sum()


def first_choice(pure, scores, scale):
    """The exponential mechanism, or permute-and-flip by its definition."""
    heads = {i: math.exp((score - max(scores.values())) / scale) for i, score in scores.items()}
    if not pure:
        return {i: weight / sum(heads.values()) for i, weight in heads.items()}
    chances = Counter()
    for order in itertools.permutations(scores):
        reach = 1 / math.factorial(len(scores))
        for i in order:
            chances[i] += reach * heads[i]
            reach *= 1 - heads[i]
    return chances


def ranking(pure, scores, scale, k):
    if k == 0:
        return {(): 1.0}
    return {
        (i, *rest): p * q
        for i, p in first_choice(pure, scores, scale).items()
        for rest, q in ranking(pure, {j: s for j, s in scores.items() if j != i}, scale, k - 1).items()
    }


@either_source
@either_measure
@pytest.mark.parametrize("scale", [0.6, 4.0])
def test_additive_noise(seeded, pure, scale):
    mechanism = mechanisms.noise(pure, 4, 4 / scale if pure else 4 / (2 * scale**2))
    assert mechanism.scale == pytest.approx(scale, rel=1e-5)
    counts = np.arange(8000)
    draws = (mechanism.draw(counts, generator(seeded)) - counts).tolist()
    assert fits_only_at(draws, lambda s: dict(zip(INTEGERS, noise_probabilities(pure, s), strict=True)), scale)


@either_source
@either_measure
@pytest.mark.parametrize("k", [1, 2])
def test_selection(seeded, pure, k):
    mechanism = mechanisms.selection(pure, 1, k / 5 if pure else k / 200, k)
    assert mechanism.scale == pytest.approx(10, rel=1e-5)
    scores, rng = np.array([0, 3, 25, 5]), generator(seeded)
    draws = [tuple(mechanism.draw(scores, rng).tolist()) for _ in range(4000)]
    assert fits_only_at(draws, lambda scale: ranking(pure, dict(enumerate(scores)), scale, k), 10)


@either_source
def test_thresholding(seeded):
    mechanism = mechanisms.thresholding(2, 1 / 16, 1e-6)
    count = mechanism.threshold + 1
    released = mechanism.draw(dict.fromkeys(range(8000), count), generator(seeded))

    def distribution(scale):
        chances = Counter()
        for noisy, p in zip(count + INTEGERS, noise_probabilities(False, scale), strict=True):
            chances[noisy if noisy >= mechanism.threshold else None] += p
        return chances

    assert fits_only_at([released.get(key) for key in range(8000)], distribution, 4)


@pytest.mark.parametrize("scale", [0.05, 0.5, 2, 30])
@pytest.mark.parametrize("keys", [1, 48])
def test_a_threshold_is_charged_at_least_the_chance_of_naming_one_person(scale, keys):
    """OpenDP's map alone falls short of this, as it overlooks counts equal to its threshold."""
    mechanism = mechanisms.thresholding(keys, keys / (2 * scale**2), 1e-7)
    chance = noise_probabilities(False, mechanism.scale)[mechanism.threshold - 1 <= INTEGERS].sum()
    assert -math.expm1(keys * math.log1p(-chance)) <= mechanism.delta <= 1e-7


@either_source
def test_released_keys_are_intact_and_in_an_order_that_says_nothing(seeded):
    counts = {"b": 50, ("c", 2): 50, "a\0z": 90, "rare": 1, "absent": 0, "a": 50, "\ud800": 70}
    released = mechanisms.thresholding(1, 1e4, 1e-9).draw(counts, generator(seeded))
    assert list(released.items()) == [("a\0z", 90), ("\ud800", 70), ("a", 50), ("b", 50), (("c", 2), 50)]


@either_measure
@pytest.mark.parametrize("failure", [0.7, 0.5, 0.05, 1e-4])
@pytest.mark.parametrize("cost", [0.1, 0.9, 5])
def test_the_margin_covers_the_discrete_tail(pure, failure, cost):
    mechanism = mechanisms.noise(pure, 1, cost)
    chances, margin = noise_probabilities(pure, mechanism.scale), mechanism.margin(failure)
    assert chances[margin < INTEGERS].sum() <= failure
    assert margin == 0 or chances[margin - 2 < INTEGERS].sum() > failure


def test_the_gumbel_scale_of_the_paper_would_spend_twice_the_budget():
    def loss(scale):
        """One score rises by one while 999 fall by one."""
        before, after = (first_choice(False, {0: up, **dict.fromkeys(range(1, 1000), -up)}, scale) for up in (0, 1))
        return math.log(after[0] / before[0])

    assert loss(1.0) == pytest.approx(2, abs=0.01)
    assert 0.99 < loss(mechanisms.selection(True, 1, 1.0).scale) <= 1
