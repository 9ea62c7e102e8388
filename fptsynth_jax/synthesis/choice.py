"""Which method to run. Only public facts come in: the workload, its plan, the budget, and n or its noisy estimate."""

from dataclasses import dataclass

from ..errors import TooWideError
from ..planning.plan import DEFAULT_MEMORY, make_plan
from ..privacy.budget import Budget
from ..workloads.queryset import QuerySet
from .covers import best_strategy
from .estimation import largest_noise


@dataclass(frozen=True)
class Choice:
    """`predicted_error` is the typical largest error of a query, as a fraction. It is a forecast, not a bound."""

    method: str
    reason: str
    predicted_error: float | None


def check_method(queries: QuerySet, method: str, max_memory: float = DEFAULT_MEMORY) -> None:
    """Raise `TooWideError` now if the method could not run."""
    make_plan(queries if method in ("lp", "ipmwu") else QuerySet(queries.domain), max_memory)


def choose(
    queries: QuerySet,
    size: float,
    budget: Budget,
    neighbors: str,
    share: float,
    method: str = "auto",
    max_memory: float = DEFAULT_MEMORY,
) -> Choice:
    strategy = best_strategy(queries, budget.pure, neighbors, max_memory)
    error = min(1.0, strategy.deviation(budget, share) * largest_noise(len(queries), budget.pure) / size)
    if method != "auto":
        return Choice(method, "It was asked for.", error)
    try:
        make_plan(queries, max_memory)
    except TooWideError:
        return Choice("adaptive", "The workload is too wide to hold in one exact model.", error)
    return Choice("lp", "The workload is narrow enough for one exact model.", error)
