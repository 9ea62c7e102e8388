"""What a method is given, and what it hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..privacy.curator import Curator
from ..workloads.queryset import QuerySet
from .balancing import Goal, balance
from .distributions import Distribution, Support


@dataclass(frozen=True)
class Task:
    """Make a model that answers `queries`, for `share` of the budget. `size` is n, or its noisy estimate."""

    curator: Curator
    queries: QuerySet
    size: float
    share: float
    rng: np.random.Generator
    max_memory: float


@dataclass(frozen=True)
class Outcome:
    """A model, how the method ended, and what it saw in each round. All of it is public.

    Released rows come from `sample`, a weighted sample of the model, if there is one, and are brought to the `goal`.
    """

    distribution: Distribution
    status: str
    history: tuple[dict[str, Any], ...] = ()
    goal: Goal | None = None
    sample: Support | None = None

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        source = self.sample or self.distribution
        codes = source.rows(count, rng)
        return codes if self.goal is None else balance(codes, self.goal, source, rng)
