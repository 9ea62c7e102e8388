"""What a method is given, and what it hands back."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..privacy.curator import Curator
from ..workloads.queryset import QuerySet
from .distributions import Distribution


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
    """A model, how the method ended, and what it saw in each round. All of it is public."""

    distribution: Distribution
    status: str
    history: tuple[dict[str, Any], ...] = ()

    def rows(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self.distribution.rows(count, rng)
