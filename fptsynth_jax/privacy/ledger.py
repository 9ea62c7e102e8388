"""The ledger: the only way to run a mechanism. It records and charges a step before any noise is drawn."""

from __future__ import annotations

import operator
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any, TypeVar

import numpy as np

from ..errors import BudgetError
from . import mechanisms
from .budget import Budget
from .mechanisms import Noise, Selection, Thresholding
from .statement import Step

Key = TypeVar("Key", bound=Hashable)


class Ledger:
    """Spends a budget step by step, and refuses the step that would overdraw it.

    Costs are summed as exact fractions, so rounding cannot take the total over the budget. Without `rng`, all
    noise comes from OpenDP. A `share` is a fraction of the whole budget. `unit` is the number of fixed-point steps
    in one count of the input, and `sensitivity` is in counts whatever the unit.
    """

    def __init__(self, budget: Budget, rng: np.random.Generator | None = None) -> None:
        self.budget = budget
        self._rng = rng
        self._steps: list[Step] = []
        self._left = Fraction(budget.total)
        self._delta_left = Fraction(budget.threshold_delta)

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(self._steps)

    @property
    def remaining(self) -> float:
        """The share that is still unspent."""
        return float(self._left) / self.budget.total

    def noise(self, sensitivity: int, share: float, unit: int = 1) -> Noise:
        """The mechanism that `noisy_counts` would run. Asking is free."""
        return mechanisms.noise(self.budget.pure, _positive(sensitivity), self._cost(share), unit)

    def noisy_counts(self, counts: np.ndarray, sensitivity: int, share: float, label: str, unit: int = 1) -> np.ndarray:
        """Add noise to integers, of which one person moves at most `sensitivity`, each by at most one count."""
        noisy = self._spend(self.noise(sensitivity, share, unit), _flat(counts), label)
        return np.reshape(noisy, np.shape(counts))

    def noisy_top(
        self, scores: np.ndarray, sensitivity: int, share: float, label: str, k: int = 1, unit: int = 1
    ) -> np.ndarray:
        """The indices of the `k` best integer scores, best first. One person moves each by at most `sensitivity`."""
        if not 1 <= k <= len(scores):
            raise ValueError(f"cannot select {k} of {len(scores)} candidates")
        mechanism = mechanisms.selection(self.budget.pure, _positive(sensitivity), self._cost(share), int(k), unit)
        return self._spend(mechanism, _flat(scores), label)

    def key_threshold(self, sensitivity: int, share: float, delta_share: float) -> int:
        """The least noisy count that `frequent_keys` would release. Asking is free."""
        return self._thresholding(sensitivity, share, delta_share).threshold

    def frequent_keys(
        self, counts: Mapping[Key, int], sensitivity: int, share: float, delta_share: float, label: str
    ) -> dict[Key, int]:
        """The keys whose noisy count reaches a threshold, with those counts, largest first.

        One person moves at most `sensitivity` counts, each by one. `delta_share` is a fraction of the delta that
        the budget sets aside for thresholds.
        """
        return self._spend(self._thresholding(sensitivity, share, delta_share), counts, label)

    def _thresholding(self, sensitivity: int, share: float, delta_share: float) -> Thresholding:
        if not self.budget.threshold_delta:
            raise BudgetError("discovering a column's values needs delta > 0. Give a delta such as 1e-9, or a schema.")
        delta = delta_share * self.budget.threshold_delta
        return mechanisms.thresholding(_positive(sensitivity), self._cost(share), delta)

    def _cost(self, share: float) -> float:
        if not 0 < share <= 1 + 1e-12:
            raise BudgetError(f"a share of the budget must be above 0 and at most 1, not {share}.")
        return float(share) * self.budget.total

    def _spend(self, mechanism: Noise | Selection | Thresholding, values: Any, label: str) -> Any:
        left, delta_left = self._left - Fraction(mechanism.cost), self._delta_left - Fraction(mechanism.delta)
        if left < 0 or delta_left < 0:
            raise BudgetError(f"the budget cannot pay for the step {label!r}: {self.remaining:.1%} of it is left.")
        self._left, self._delta_left = left, delta_left
        scale = mechanism.scale / mechanism.unit
        self._steps.append(Step(label, mechanism.name, mechanism.sensitivity, scale, mechanism.cost, mechanism.delta))
        return mechanism.draw(values, self._rng)


def _positive(sensitivity: int) -> int:
    """Counts that cannot move are still noised as if one could, so that no step is ever noise-free."""
    return max(operator.index(sensitivity), 1)


def _flat(values: np.ndarray) -> np.ndarray:
    """The values as a flat int64 array. Floats are refused: they could carry NaN, or leak through rounding."""
    return np.ravel(values).astype(np.int64, casting="safe")
