"""Algorithm 1, IPMWU: private multiplicative weights on a distribution that is held only as its weights.

Here z is the log-weight itself, so it is minus eta times the paper's z.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from ..engine import passes
from ..engine.network import Network
from ..planning.tape import Tape
from ..progress import bar
from .descent import Descent, Problem, descend, start
from .distributions import Gibbs
from .ipmwu_settings import IPMWU, make_schedule
from .outcome import Outcome, Task


class State(NamedTuple):
    """The model, and for each entry the sum of its noisy answers and how many there were."""

    model: Descent
    totals: Any
    times: Any


def run_ipmwu(task: Task, settings: IPMWU | None = None) -> Outcome:
    """Where the paper returns FAIL, this returns the model reached, with the status "round limit"."""
    curator, queries, n = task.curator, task.queries, task.size
    schedule = make_schedule(settings, queries, n, curator.budget, task.share)
    network = Network(queries, task.max_memory)
    state = begin(network.tape)
    history, passed, status = [], 0, "round limit"

    with bar("IPMWU", schedule.rounds, "round") as progress:
        for t in range(1, schedule.rounds + 1):
            if schedule.samples:
                key = jax.random.key(task.rng.integers(2**31))
                rows = network.sample(key, state.model.z, schedule.samples)
                answers = queries.count(np.asarray(rows)) / schedule.samples
            else:
                answers = np.asarray(state.model.answers, np.float64)

            entry, sign = curator.select_signed(queries, n * answers, schedule.selection, "worst query")
            noisy = curator.measure_entry(queries, entry, schedule.test, "threshold test")[0] / n
            gap = float(sign * (answers[entry] - noisy))
            history.append({"round": t, "query": queries.describe(entry), "sign": sign, "answer": noisy, "gap": gap})

            passed = passed + 1 if gap < schedule.threshold else 0
            if passed == schedule.patience:
                status = "converged"
                break

            if schedule.replays:
                state = replay(network.tape, state, entry, noisy, schedule.ridge, schedule.replays)
            else:
                state = unit_step(network.tape, state, entry, sign * schedule.step, not schedule.samples)
            progress.update()

    return Outcome(Gibbs(queries, np.asarray(state.model.z, np.float64)), status, tuple(history))


@jax.jit
def begin(tape: Tape) -> State:
    """z = 0: the uniform distribution on the rows that the schema allows."""
    zero = jnp.zeros(tape.queries, jnp.float32)
    return State(start(zero, 0.5)._replace(answers=passes.expectations(tape, zero)[1]), zero, zero)


@functools.partial(jax.jit, static_argnames="exact")
def unit_step(tape: Tape, state: State, entry: Any, step: Any, exact: bool) -> State:
    """The paper's update. The answers are kept up to date only if they are to be `exact`."""
    z = state.model.z.at[entry].add(-step)
    answers = passes.expectations(tape, z)[1] if exact else state.model.answers
    return state._replace(model=state.model._replace(z=z, answers=answers))


@jax.jit
def replay(tape: Tape, state: State, entry: Any, noisy: Any, ridge: Any, replays: Any) -> State:
    """Step to the new noisy answer, and then towards all of them. They are paid for, so this costs no privacy."""
    totals, times = state.totals.at[entry].add(noisy), state.times.at[entry].add(1)
    target = totals / jnp.maximum(times, 1)
    model = state.model
    floor = jnp.clip(5 * ridge, 1e-6, 0.25)
    wanted, present = (jnp.clip(p[entry], floor, 1 - floor) for p in (target, model.answers))
    jump = jax.scipy.special.logit(wanted) - jax.scipy.special.logit(present)
    variance = jnp.maximum(*(jnp.clip(p * (1 - p), floor) for p in (target, model.answers)))
    metric = jnp.where(times > 0, 1 / variance, 1e-20)
    problem = Problem(tape, target, ridge / jnp.maximum(times, 1), jnp.inf, metric)
    return State(descend(problem, model._replace(anchor=model.anchor.at[entry].add(jump)), replays), totals, times)
