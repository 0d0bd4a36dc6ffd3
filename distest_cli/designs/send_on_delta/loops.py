"""Both ends of send-on-delta, step by step. sender.py says what the rules mean."""

import math
from typing import Any

import numpy as np

from distest_cli.designs.differential.coder import ONE
from distest_cli.designs.differential.coding_loops import part, step_size, wrapped
from distest_cli.designs.differential.decoding_loops import WIDEST
from distest_cli.designs.send_on_delta.sender import BUCKET, MOST_AGE, SHORT, TOKEN
from distest_cli.theory.loops.compiling import compiled

MOST_OCTAVES = 28 * ONE  # of a threshold, which no distance then passes


@compiled
def _value(rules: Any, place: int) -> int:
    """Return the middle of a cell. A state holds a message as its place: the message plus 1."""
    return rules.low + (place - 1) * rules.width + rules.width // 2


@compiled
def _is_due(rules: Any, state: Any, place: int) -> bool:
    if not state.last or state.age >= rules.heartbeat:
        return True
    if place == state.last and (place == state.before or not rules.repeat):
        return False
    gap = abs(wrapped(state.smooth - _value(rules, state.last), rules.period))
    gap += part(
        abs(wrapped(state.smooth - _value(rules, state.before), rules.period)), rules.repeat
    )
    octaves = rules.threshold + part(rules.slope, state.spent // (BUCKET * TOKEN // ONE))
    return gap > step_size(min(octaves, MOST_OCTAVES))


@compiled
def send_changes(
    states: np.ndarray,
    resets: np.ndarray,
    counts: np.ndarray,
    table: np.ndarray,
    cells: int,
    gap: int,
) -> np.ndarray:
    """Return the messages for readings [steps, sensors] in counts, and -1 where none is sent."""
    messages = np.full(counts.shape, -1, np.int16)
    for step in range(len(counts)):
        for sensor in range(len(states)):
            rules, state = table[sensor % len(table)], states[sensor]
            if resets[step]:
                state.smooth, state.age, state.last, state.before, state.wait = 0, 0, 0, 0, 0
            state.wait = max(state.wait - 1, 0)
            state.spent, state.age = max(state.spent - rules.rate, 0), min(state.age + 1, MOST_AGE)
            if math.isnan(counts[step, sensor]):
                continue
            news = wrapped(int(counts[step, sensor]) - state.smooth, rules.period)
            news = part(news, rules.smoothing) if state.last else news
            state.smooth = wrapped(state.smooth + news, rules.period)
            place = min(max(state.smooth - rules.low, 0) // rules.width, cells - 1) + 1
            if (
                not state.wait
                and state.spent <= (BUCKET - 1) * TOKEN
                and _is_due(rules, state, place)
            ):
                # First heartbeats are spread out, so that the sensors do not all send at once.
                state.age = 0 if state.last else sensor * rules.heartbeat // len(states)
                state.before, state.last = state.last if state.last else place, place
                state.spent, messages[step, sensor] = state.spent + TOKEN, place - 1
                state.wait = gap
    return messages


@compiled
def hold(
    states: np.ndarray, resets: np.ndarray, messages: np.ndarray, table: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return what ``Sender.follow`` does."""
    values, ages = np.empty(messages.shape), np.empty(messages.shape)
    for step in range(len(messages)):
        for sensor in range(len(states)):
            rules, state = table[sensor % len(table)], states[sensor]
            state.last, state.age = 0 if resets[step] else state.last, min(state.age + 1, MOST_AGE)
            if messages[step, sensor] >= 0:
                state.last, state.age = messages[step, sensor] + 1, 0
            values[step, sensor] = _value(rules, state.last) if state.last else 0
            ages[step, sensor] = state.age if state.last else MOST_AGE
    return values, ages


@compiled
def held_back(
    state: np.ndarray,
    resets: np.ndarray,
    held: tuple[np.ndarray, np.ndarray],
    table: np.ndarray,
    gap: int,
    sizes: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """Return the share of the prior's variance that changes which are held back add at each step.

    The silence of a sensor that is short of tokens or of time says nothing, and its last change may
    well recur. That counts as far as it exceeds those of training, now or of late. ``sizes`` are
    each group's units and mean squared change. The state is each sensor's spent tokens, last
    change, last level and last age, and then the recent excess.
    """
    (levels, ages), (units, usual), (spent, change, level, age, recent) = held, sizes, state
    shares = np.empty(len(levels))
    for step in range(len(levels)):
        if resets[step]:
            state[:] = 0
            age[:] = MOST_AGE
        excess = 0.0
        for one in range(len(spent)):
            group = one % len(table)
            rules = table[group]
            spent[one] = max(spent[one] - rules.rate, 0)
            if ages[step, one] == 0:
                spent[one] = min(spent[one] + TOKEN, BUCKET * TOKEN)
                hurried = spent[one] > SHORT * BUCKET * TOKEN or age[one] + 1 == gap > 1
                moved = wrapped(int(levels[step, one] - level[one]), rules.period)
                change[one] = moved if hurried and age[one] < MOST_AGE else 0
            level[one], age[one] = levels[step, one], ages[step, one]
            excess += (units[group] * change[one]) ** 2 * (age[one] < rules.heartbeat) - usual[
                group
            ]
        excess = min(max(excess / len(spent), 0), 1)
        recent[0] += table[0].rate / (BUCKET * TOKEN) * (excess - recent[0])
        shares[step] = max(excess, recent[0])
    return shares


@compiled
def weigh(
    values: np.ndarray,
    ages: np.ndarray,
    suspects: np.ndarray,
    heartbeats: np.ndarray,
    shares: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each group's mean value [steps, groups], its drift, and its sensors' mean staleness.

    ``shares`` [3, groups] are the variance of a fresh value, and what is added to it at each step
    before a heartbeat is due, and after. A value counts by the inverse of its variance.
    """
    means = np.empty((len(values), len(heartbeats)))
    left, stale = np.empty_like(means), np.empty_like(means)
    for step in range(len(values)):
        for group in range(len(heartbeats)):
            fresh, due, total, trust, waited, members = (
                shares[0, group],
                heartbeats[group],
                0.0,
                0.0,
                0.0,
                0,
            )
            for sensor in range(group, values.shape[1], len(heartbeats)):
                age = ages[step, sensor]
                drift = shares[1, group] * min(age, due) + shares[2, group] * max(age - due, 0)
                unknown = suspects[step, sensor] or age >= MOST_AGE
                weight = fresh / (fresh + (WIDEST if unknown else min(drift, WIDEST)))
                total, trust = total + weight * values[step, sensor], trust + weight
                waited, members = waited + min(age / due, 1.0), members + 1
            means[step, group], stale[step, group] = total / trust, waited / members
            left[step, group] = fresh * (1 / trust - 1 / members)
    return means, left, stale
