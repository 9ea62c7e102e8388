"""Finds a schema privately.

Only `_Pollster` touches exact counts, and it gives out nothing but what the ledger's mechanisms return. Everything
that decides a column's type, values, spelling or range works from those answers alone.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial as bind_arguments

import numpy as np

from ...errors import BudgetError, DataError
from ...tables.baskets import ITEMS
from ...tables.cells import fold
from ...tables.coding import locate
from ...tables.columns import BOOLEAN, Column, Open
from ...tables.layout import generated_names
from ...tables.schema import MAX_COLUMNS, Schema
from ..counting import PrivateTable
from ..ledger import Ledger
from . import survey
from .census import (
    MOST_ITEMS,
    Answer,
    Census,
    Histogram,
    Names,
    Question,
    Round,
    Tally,
    tally_baskets,
    tally_chunk,
)
from .column import ROUNDS, ColumnDialogue, Setting

MAX_DISCOVERED = 2_000
_SURVEY = Round("types, markers and magnitudes", 1.0)
_NO_ROWS = "the table has no rows. Check that it is the right file, or the right selection."
_MORE = "Give a schema, or raise epsilon or the share of discovery."


def default_share(columns: int) -> float:
    """The most that discovering this many columns takes of the budget. What it does not need goes back."""
    return min(0.2 + 0.007 * columns, 0.35)


def discover(
    table: PrivateTable, partial: Schema | None, ledger: Ledger, neighbors: str, share: float
) -> tuple[Schema, tuple[str, ...]]:
    """A schema for all of the table's columns, in their order, that keeps those of `partial`; and notes to publish."""
    names = list(table.names(partial))
    declared = dict(zip(locate(partial.names, names), partial.names, strict=True)) if partial else {}
    unknown = [name for position, name in enumerate(names) if position not in declared]
    if partial and not unknown:
        return partial, ()
    if not ledger.budget.threshold_delta:
        raise BudgetError(
            "discovering a schema needs delta > 0. Give a delta such as 1e-9, or a schema of every column."
        )
    if names == [ITEMS]:
        return _discover_items(table, ledger, neighbors, share)
    if len(unknown) > MAX_DISCOVERED:
        raise DataError(f"at most {MAX_DISCOVERED:,} columns can be discovered, not {len(unknown):,}. Give a schema.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"the table has more than one column named {twice[0]!r}. Give each its own name.")

    found, notes = _discover_columns(_Pollster(table, partial, unknown, ledger, neighbors, share), len(names))
    if partial is None and all(column.labels == ("",) for column in found.values()):
        raise BudgetError(f"no column's values can be found: the table has too few rows for this budget. {_MORE}")
    if tuple(names) == generated_names(len(names)):
        notes.insert(0, "the file has no header, so its columns are numbered. Name them with names= (--names).")
    order = [declared.get(position, name) for position, name in enumerate(names)]
    columns = {name: partial[name] if partial and name not in found else found[name] for name in order}
    return Schema(columns, partial.requirements if partial else ()), tuple(notes)


class _Pollster:
    """Holds the columns' exact contents, and answers questions about them through the ledger."""

    def __init__(
        self,
        table: PrivateTable,
        partial: Schema | None,
        names: list[str],
        ledger: Ledger,
        neighbors: str,
        share: float,
    ) -> None:
        self.names, self.ledger, self.neighbors, self.left = names, ledger, neighbors, share
        self._rows = 0
        tallies: list[Tally] = []
        for rows, more in table.map_chunks(bind_arguments(tally_chunk, names), partial):
            self._rows += rows
            for tally, added in zip(tallies, more, strict=False):
                tally.cells.update(added.cells)
            tallies = tallies or more
        if not self._rows:
            raise DataError(_NO_ROWS)
        self._censuses = dict(zip(names, map(Census, tallies), strict=True))
        # Facts of the file's format, which is public.
        self.from_text = tallies[0].from_text
        self.order_known = {name: t.habits.day_first is not None for name, t in zip(names, tallies, strict=True)}

    def rows(self, share: float) -> float:
        self.left -= share
        return float(max(self.ledger.noisy_counts(np.array([self._rows]), 1, share, "discovery: number of rows")[0], 1))

    def ask(self, round: Round, questions: Mapping[str, Question], share: float) -> dict[str, Answer]:
        """One question for each of some columns, all answered by one mechanism."""
        self.left -= share
        label, moved = f"discovery: {round.label}", sum(q.moved(self.neighbors) for q in questions.values())
        deviation = self.ledger.budget.noise_deviation(moved, share)
        deviation = max(deviation, 1.0) + 0.5  # even without noise, nothing rests on one row
        if round.delta_share:
            exact = {name: q.exact(self._censuses[name]) for name, q in questions.items() if isinstance(q, Names)}
            keys = {(name, key): count for name, counts in exact.items() for key, count in counts.items()}
            passed = self.ledger.frequent_keys(keys, moved, share, round.delta_share, label)
            threshold = self.ledger.key_threshold(moved, share, round.delta_share)
            answers = {name: Answer(deviation, np.zeros(0), {}, threshold) for name in questions}
            for (name, key), count in sorted(passed.items(), key=lambda item: (-item[1], item[0])):
                answers[name].names[key] = count
            return answers
        parts = [q.exact(self._censuses[name]) for name, q in questions.items() if not isinstance(q, Names)]
        noisy = self.ledger.noisy_counts(np.concatenate(parts), moved, share, label)
        pieces = np.split(noisy, np.cumsum([len(part) for part in parts])[:-1])
        return {name: Answer(deviation, piece, {}) for name, piece in zip(questions, pieces, strict=True)}


def _discover_columns(pollster: _Pollster, width: int) -> tuple[dict[str, Column], list[str]]:
    names, budget, share = pollster.names, pollster.ledger.budget, pollster.left
    rows = pollster.rows(share / 100)
    first = Histogram(_SURVEY, survey.SIZE, survey.classify)
    each = first.moved(pollster.neighbors)
    # The survey takes nearly half, or less where that sees one row in fifty; naming categories can use the rest.
    survey_share = float(np.clip(each * len(names) * budget.share_for(rows / 250), 0.2 * share, 0.45 * share))
    answers = pollster.ask(_SURVEY, dict.fromkeys(names, first), survey_share)
    surveys = {name: survey.Survey(answer, len(names)) for name, answer in answers.items()}

    pair_noise = budget.noise_deviation(each * max(math.comb(width, 2), 1), max(1 - share, 0.01))
    bins = int(np.clip(min(1.3 * math.sqrt(rows / pair_noise), math.sqrt(rows)), 12, 32))
    common = frozenset(word for found in surveys.values() for word in found.sure_words)
    setting = Setting(rows, bins, common, pollster.from_text)
    dialogues = [ColumnDialogue(name, surveys[name], setting, pollster.order_known[name]) for name in names]
    columns = _converse(pollster, dialogues, each, 5 * survey_share / (each * len(names)))
    return columns, [dialogue.note for dialogue in dialogues if dialogue.note]


def _converse(pollster: _Pollster, dialogues: Sequence[ColumnDialogue], each: int, most: float) -> dict[str, Column]:
    """Runs all dialogues round by round. A round gets its weight's part of what is left, at `most` a unit of weight."""
    running = {dialogue.name: dialogue.run() for dialogue in dialogues}
    waiting: dict[str, Question] = {}
    columns: dict[str, Column] = {}

    def advance(name: str, answer: Answer | None) -> None:
        try:
            waiting[name] = next(running[name]) if answer is None else running[name].send(answer)
        except StopIteration as end:
            columns[name] = end.value
            waiting.pop(name, None)

    for name in running:
        advance(name, None)
    for index, round in enumerate(ROUNDS):
        questions = {name: question for name, question in waiting.items() if question.round == round}
        if not questions:
            continue
        now = round.weight * sum(question.moved(pollster.neighbors) for question in questions.values())
        plans = [{*d.plan, waiting[d.name].round} for d in dialogues if d.name in waiting]
        later = each * sum(other.weight for other in ROUNDS[index + 1 :] for plan in plans if other in plan)
        unit = pollster.left / (now + later + 0.15 * each * len(plans))  # a little is kept for rounds not foreseen
        for name, answer in pollster.ask(round, questions, now * min(unit, most)).items():
            advance(name, answer)
    return columns


def _discover_items(
    table: PrivateTable, ledger: Ledger, neighbors: str, share: float
) -> tuple[Schema, tuple[str, ...]]:
    """Baskets have no header, so their columns are private too: the items that many baskets hold."""
    counts: Counter[str] = Counter()
    for more in table.map_chunks(tally_baskets, None):
        counts.update(more)
    moved = MOST_ITEMS * (2 if neighbors == "replace" else 1)
    passed = ledger.frequent_keys(dict(sorted(counts.items())), moved, share, 1.0, "discovery: items")
    least = ledger.key_threshold(moved, share, 1.0)
    if not passed:
        raise BudgetError(f"no item is in enough baskets to be named (about {least:,}). {_MORE}")
    items = {fold(item): item for item in reversed(list(passed)[:MAX_COLUMNS])}
    note = f"items in under about {least:,} baskets are left out. To keep them, give a schema or a taxonomy."
    return Schema(dict.fromkeys(sorted(items.values()), Open(BOOLEAN, rest=0))), (note,)
