"""The method "adaptive": select what the model gets most wrong, measure it, and refit. It takes any workload."""

import math
from typing import Any

import numpy as np

from ..progress import bar
from ..workloads.queryset import QuerySet
from .candidates import (
    Group,
    candidates,
    error_after_measuring,
    foundation,
    groups_of,
    query_set,
    room_for_error,
    used_columns,
)
from .estimation import group_lengths
from .evidence import Evidence, pool
from .outcome import Outcome, Task
from .wide import WideModel

_ROUNDS = 5
_FIRST_SHARE = 0.08
_SELECTION_SHARE = 0.08
_SURVEY = 0.4
_BREADTH = 0.11
_MOST_SELECTED = 400
_SAMPLE_WORK = 2e8


def run_adaptive(task: Task) -> Outcome:
    return _Adaptive(task).run()


class _Adaptive:
    def __init__(self, task: Task) -> None:
        self.task, self.curator, self.budget = task, task.curator, task.curator.budget
        self.domain, self.left = task.queries.domain, task.share
        self.model = WideModel(self.domain, task.max_memory)
        self.first = len(self.curator.measurements)
        self.history: list[dict[str, Any]] = []
        self.per_marginal = 2 if self.curator.neighbors == "replace" else 1

    def spend(self, share: float) -> float:
        share = min(share, self.left)
        self.left -= share
        return share

    @property
    def evidence(self) -> Evidence:
        return pool(self.curator.measurements[self.first :], self.task.size, self.curator.size_deviation)

    def measure(self, queries: QuerySet, share: float, label: str, order: list[Group] | None = None) -> None:
        deviation = self.curator.measure(queries, self.spend(share), label).deviation
        admitted = self.model.admit(groups_of(queries) if order is None else order)
        self.history.append(
            {"step": label, "measured": len(groups_of(queries)), "deviation": deviation, "added to model": admitted}
        )

    def run(self) -> Outcome:
        task, pure = self.task, self.budget.pure
        base = foundation(task.queries, self.curator.size_is_public)
        options = candidates(task.queries, base)
        self.measure(base, task.share * (_FIRST_SHARE if len(options) else 1), "columns")
        self.model.refit(self.evidence, pure)
        if len(options):
            self.rounds(base, options)
        evidence = self.evidence
        if self.model.holds_all(evidence) and not _BALANCE_ALWAYS:
            return Outcome(self.model.gibbs, "completed", tuple(self.history))
        distribution, sample = self.model.reweight(evidence, pure, task.rng)
        wanted = query_set(self.domain, [*groups_of(base), *groups_of(task.queries)])
        return Outcome(distribution, "completed", tuple(self.history), (sample, wanted))

    def rounds(self, base: QuerySet, options: QuerySet) -> None:
        task, budget, pure = self.task, self.budget, self.budget.pure
        groups, lengths = groups_of(options), group_lengths(options)
        size, columns = self.evidence.size, used_columns(task.queries)
        resolution = size / budget.noise_deviation(self.per_marginal, task.share)
        count = int(
            np.clip(max(_BREADTH * resolution ** (2 / 3), min(len(columns), resolution / 30)), 1, _MOST_SELECTED)
        )
        count = min(count, len(groups))
        rows = self.sample(len(groups))
        singles = {c: np.bincount(rows[:, c]) / len(rows) for c in columns}
        scale = budget.selection_scale(self.per_marginal, _SELECTION_SHARE * task.share, count)
        room = room_for_error(options, singles) * size
        allowed = 0.3 * room > scale * math.log(len(groups))
        allowed[np.argsort(-room)[:3]] = True
        count = min(count, int(allowed.sum()))

        survey = query_set(self.domain, [g for g in groups_of(task.queries) if g in set(groups)])
        survey_share = _SURVEY * task.share if len(groups_of(survey)) < 1000 else 0
        base_load = self.curator.sensitivity(base) * min(1, len(columns) / count / 2)
        top_up = task.share * base_load / (base_load + count * self.per_marginal) - _FIRST_SHARE * task.share
        if top_up > 0.05 * task.share:
            self.measure(base, min(top_up, 0.85 * self.left), "columns")
            self.model.refit(self.evidence, pure)
        survey_share = min(survey_share, self.left * 0.9)
        batches = [len(b) for b in np.array_split(np.arange(count), min(_ROUNDS, count))][::-1]
        each = (self.left - survey_share) / count
        select = min(_SELECTION_SHARE * task.share / count, 0.3 * each)
        with bar("Selecting and measuring", len(batches), unit="round") as progress:
            for batch in batches:
                rows = self.sample(len(groups))
                counts = options.count(rows) * (size / len(rows))
                deviation = budget.noise_deviation(self.per_marginal, each - select)
                chosen = self.curator.select(
                    options,
                    counts,
                    self.spend(select * batch),
                    "selection",
                    k=batch,
                    starts=np.cumsum(lengths) - lengths,
                    penalty=error_after_measuring(options, counts, deviation),
                    allowed=allowed,
                )
                allowed[chosen] = False
                picked = [groups[j] for j in chosen]
                self.measure(query_set(self.domain, picked), (each - select) * batch, "selected queries", picked)
                if self.history[-1]["added to model"] and (batch is not batches[-1] or True):
                    self.model.refit(self.evidence, pure)
                progress.update()
        if survey_share:
            done = set(groups_of(self.evidence.queries))
            rest = query_set(self.domain, [g for g in groups_of(survey) if g not in done])
            self.measure(rest if len(rest) else survey, self.left, "survey", [])

    def sample(self, groups: int) -> np.ndarray:
        count = int(np.clip(_SAMPLE_WORK / max(groups, len(self.domain.sizes)), 20_000, 200_000))
        return self.model.gibbs.rows(count, self.task.rng)


_BALANCE_ALWAYS = True
