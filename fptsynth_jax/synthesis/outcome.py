"""What a method is given, and what it hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..privacy.curator import Curator
from ..workloads.queryset import QuerySet
from .balancing import balance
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

    `balanced` is a weighted sample of the model, and the queries on which the released rows should match it.
    """

    distribution: Distribution
    status: str
    history: tuple[dict[str, Any], ...] = ()
    balanced: tuple[Support, QuerySet] | None = None

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self.balanced is None:
            return self.distribution.rows(count, rng)
        sample, queries = self.balanced
        return balance(sample.rows(count, rng), queries, sample, rng)
