"""A model for measurements of any width: an exact Gibbs distribution on those that fit, reweighted for the rest."""

from dataclasses import dataclass, field

import jax
import numpy as np

from ..engine.network import Network
from ..engine.reweighting import Sample
from ..planning.plan import make_plan, rough_entries
from ..workloads.queryset import Domain
from .candidates import Group, entries_of, groups_of, query_set
from .cells import cell_matrix, tilt
from .descent import Problem, advance, start
from .distributions import Gibbs, Reweighted, Support
from .estimation import Noisy, estimate, group_lengths, lay_out, most_passes, ridge_for
from .evidence import Evidence

_USUAL_ENTRIES = 300_000
"""A larger exact model costs more time than it gains over reweighting."""

_SAMPLE_CELLS = 3e7
_SPREADS = np.geomspace(1e-4, 4, 12)
_PASSES = (30, 90)


@dataclass
class WideModel:
    domain: Domain
    max_memory: float
    held: list[Group] = field(default_factory=list)
    _gibbs: Gibbs | None = None
    _last: tuple[np.ndarray, np.ndarray] | None = None

    @property
    def gibbs(self) -> Gibbs:
        assert self._gibbs is not None, "refit comes first"
        return self._gibbs

    def admit(self, groups: list[Group]) -> int:
        """Take into the exact model as many of `groups` as fit, the first ones first. Returns how many."""
        groups = [group for group in dict.fromkeys(groups) if group not in self.held]
        trial = query_set(self.domain, self.held + groups)
        alone = all(len(group if isinstance(group, tuple) else group.columns) == 1 for group in groups)
        if not alone:
            floor = 4 * rough_entries(query_set(self.domain, [])) + 16 * sum(self.domain.sizes)
            entries = rough_entries(trial)
            if entries > _USUAL_ENTRIES + floor or make_plan(lay_out(trial)[0], np.inf).memory > self.max_memory:
                half = len(groups) // 2
                return self.admit(groups[:half]) + self.admit(groups[half:]) if half else 0
        self.held += groups
        return len(groups)

    def refit(self, evidence: Evidence, pure: bool) -> None:
        """Fit the exact model to the measurements that it holds, starting from the last fit."""
        held = query_set(self.domain, self.held)
        queries, layout = lay_out(held)
        network, entries, noisy = Network(queries, np.inf), entries_of(evidence.queries, held), evidence.noisy(pure)
        noisy = Noisy(noisy.answers[entries], noisy.variances[entries], noisy.size, noisy.reach)
        warm = None
        if self._last is not None:
            z = np.zeros(len(queries))
            z[entries_of(queries, self.gibbs.queries)] = self._last[0]
            rows = self.gibbs.rows(20_000, np.random.default_rng(0))
            warm = z, queries.count(rows) / len(rows)
            warm[1][entries_of(queries, self.gibbs.queries)] = self._last[1]
        problem, state = estimate(network.tape, layout, noisy, most_passes(network.plan), warm=warm)
        self._gibbs, self._last = Gibbs(queries, state.z + problem.prior), (state.z, state.answers)

    def reweight(self, evidence: Evidence, pure: bool, rng: np.random.Generator) -> tuple[Reweighted, Support]:
        """Weights that bring a sample of the exact model to the other measurements, and that weighted sample."""
        queries, noisy = evidence.queries, evidence.noisy(pure)
        lengths = group_lengths(queries)
        count = int(np.clip(_SAMPLE_CELLS / max(len(lengths), len(self.domain.sizes)), 5000, 500_000))
        codes = self.gibbs.rows(min(count, max(20_000, int(16 * evidence.size))), rng)
        before = queries.count(codes) / len(codes)
        variances = np.maximum(noisy.variances, 0.25 / noisy.size**2)

        # The exact model has already weighed its own measurements, so for those the target is its answer.
        target, held = noisy.answers.copy(), query_set(self.domain, self.held)
        assert self._last is not None
        target[entries_of(queries, held)] = self._last[1][entries_of(self.gibbs.queries, held)]
        spread = _spread(target, before, variances, lengths, noisy.size)
        spread[entries_of(queries, held)] = 1

        scale, radius = np.sqrt(np.median(variances)), noisy.reach * np.sqrt(variances)
        target = np.clip(target, -0.9 * radius, 1 + 0.9 * radius)
        sample = Sample(jax.device_put(cell_matrix(queries, codes)))
        state, answers = start(np.zeros(len(queries)), len(lengths) ** -0.5), before
        for passes in _PASSES:
            ridge = ridge_for(np.maximum(answers, before), variances, spread, scale / _STIFFER)
            state = advance(Problem(sample, target, ridge, radius, variances.min() / variances), state, passes)
            answers = state.answers
        return Reweighted(self.gibbs, queries, state.z), Support(self.domain, codes, tilt(queries, state.z, codes))

    def holds_all(self, evidence: Evidence) -> bool:
        return len(self.held) == len(groups_of(evidence.queries))


_STIFFER = 1.0


def _spread(
    noisy: np.ndarray, model: np.ndarray, variances: np.ndarray, lengths: np.ndarray, size: float
) -> np.ndarray:
    """For each group, the likeliest prior variance of its cells' log-odds, given how far they lie from the model."""
    mass, starts = np.minimum(model, 1 - model), np.cumsum(lengths) - lengths
    scores = []
    for spread in _SPREADS:
        total = variances + mass / size + spread * mass**2
        misfit = np.minimum((noisy - model) ** 2 / total, 25)
        scores.append(-0.5 * np.add.reduceat(misfit + np.log(total), starts))
    # A small group says little about its own spread, so it borrows the distribution of the others'.
    likelihood = np.exp(np.array(scores) - np.max(scores, axis=0))
    prior = np.ones((len(_SPREADS), 1))
    for _ in range(5):
        posterior = likelihood * prior / (likelihood * prior).sum(axis=0)
        prior = posterior.sum(axis=1, keepdims=True) + 0.5
    return np.repeat(np.exp(np.log(_SPREADS) @ posterior), lengths)
