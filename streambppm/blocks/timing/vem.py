"""Variational EM, after the paper's mean-field inference: each node has a probability for each block.

An event belongs to block pair (a, b) with weight soft[sender, a] * soft[receiver, b]. The objective is
the log-likelihood with those weights, both on each event's log-intensity and on the excitation it
causes, plus the log-prior and the entropy of the memberships. Expectations are taken inside the
logarithms, so it approximates the evidence and does not bound it. For hard memberships it is exact.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streambppm._compile import kernel
from streambppm._parallel import run_all
from streambppm._types import Floats, Ints
from streambppm.blocks.budget import SearchCounters
from streambppm.blocks.contacts import Contacts
from streambppm.blocks.graph import spans
from streambppm.blocks.likelihood import NodeChoice
from streambppm.blocks.sides import sides_of_blocks
from streambppm.blocks.timing.partition import fit_pairs
from streambppm.process.hawkes_search import LEAST_EVENTS, MAX_BRANCHING_RATIO
from streambppm.process.pairs import pair_blocks
from streambppm.process.point_process import PointProcess

# The share of each node's probability that is spread over all blocks of its side at the start.
_INITIAL_SMOOTHING = 0.25
# EM never revives an excitation that is exactly zero.
_FIRST_RATIO = 0.05
_MOST_ITERATIONS = 200
_SMALLEST_STEP = 1 / 256
_CONVERGED_GAIN_PER_NODE = 1e-4
_TINY = 1e-100
_EVENTS_PER_TASK = 50_000

# The columns of a pair's sums.
_LOG_LIKELIHOOD, _EVENTS, _BACKGROUND, _DELAYS, _EXPOSURE = range(5)


@dataclass(frozen=True)
class VemState:
    """Memberships (nodes, K) and parameters (pairs, 3), with the objective and what the next step needs.

    Attributes:
        gradient: Shape (nodes, K): the derivative by `soft` of all but the entropy.
        sums: Shape (pairs, 5): the log-likelihood of the times; the expected numbers of all events and of
            background events; the expected total delay from parents to their offspring; and the
            exposure, which is the expected number of offspring at a branching ratio of 1.
    """

    soft: Floats
    parameters: Floats
    objective: float
    gradient: Floats
    sums: Floats


def vem(
    contacts: Contacts,
    labels: Ints,
    n_blocks: int,
    process: PointProcess,
    choice: NodeChoice,
    counters: SearchCounters,
) -> Floats:
    """The memberships, shape (nodes, K), at which the objective stops rising from `labels`."""
    for state in iterates(contacts, labels, n_blocks, process, choice):
        soft = state.soft
        counters.sweeps += 1
    counters.moves += int(np.count_nonzero(soft.argmax(axis=1) != labels))
    return soft


def iterates(
    contacts: Contacts, labels: Ints, n_blocks: int, process: PointProcess, choice: NodeChoice
) -> Iterator[VemState]:
    """The start and the state after each pair of M and E steps."""
    parameters = np.array(
        [(f.baseline, f.jump, f.decay) for f in fit_pairs(contacts, labels, n_blocks, process)]
    )
    if process.n_parameters > 1:
        parameters[:, 1] = np.maximum(parameters[:, 1], _FIRST_RATIO * parameters[:, 2])
    allowed = contacts.sides[:, None] == sides_of_blocks(contacts.sides, labels, n_blocks)
    spread = _INITIAL_SMOOTHING * allowed / allowed.sum(axis=1, keepdims=True)
    state = evaluate(
        contacts, choice, (1 - _INITIAL_SMOOTHING) * np.eye(n_blocks)[labels] + spread, parameters
    )
    yield state
    for _ in range(_MOST_ITERATIONS):
        before = state.objective
        state = _expect(contacts, choice, _maximise(contacts, choice, state))
        yield state
        if state.objective - before < _CONVERGED_GAIN_PER_NODE * contacts.n_nodes:
            return


def _maximise(contacts: Contacts, choice: NodeChoice, state: VemState) -> VemState:
    """The M step: one EM update of each pair's process.

    The update of the decay ignores the window's end, so a pair keeps its parameters if the new are worse.
    """
    _, events, background, delays, exposure = state.sums.T
    offspring = np.maximum(events - background, 0) * (state.parameters[:, 1] > 0)
    baseline = np.maximum(background, LEAST_EVENTS) / (contacts.end - contacts.start)
    decay = np.divide(
        offspring, delays, out=state.parameters[:, 2].copy(), where=(offspring > 1e-6) & (delays > 0)
    )
    ratio = np.minimum(offspring / np.maximum(exposure, _TINY), MAX_BRANCHING_RATIO)
    trial = evaluate(contacts, choice, state.soft, np.column_stack([baseline, ratio * decay, decay]))
    worse = ~(trial.sums[:, _LOG_LIKELIHOOD] >= state.sums[:, _LOG_LIKELIHOOD])
    if not worse.any():
        return trial
    return evaluate(
        contacts, choice, state.soft, np.where(worse[:, None], state.parameters, trial.parameters)
    )


def _expect(contacts: Contacts, choice: NodeChoice, state: VemState) -> VemState:
    """The E step: move toward the mean-field update, halving the step until the objective rises."""
    allowed = state.soft > 0  # all but the blocks of the other side
    gradient = np.where(allowed, state.gradient, -np.inf)
    update = np.exp(gradient - gradient.max(axis=1, keepdims=True))
    update = np.maximum(update / update.sum(axis=1, keepdims=True), _TINY) * allowed
    step = 1.0
    while step >= _SMALLEST_STEP:
        trial = evaluate(contacts, choice, (1 - step) * state.soft + step * update, state.parameters)
        if trial.objective > state.objective:
            return trial
        step /= 2
    return state


def evaluate(contacts: Contacts, choice: NodeChoice, soft: Floats, parameters: Floats) -> VemState:
    """The objective at these memberships and parameters, with its gradient and each pair's sums."""
    n_blocks = soft.shape[1]
    sending, receiving = choice.sending[:, None] * soft, choice.receiving[:, None] * soft
    sent, received = sending.sum(axis=0), receiving.sum(axis=0)
    sizes = np.maximum(np.outer(sent, received) - sending.T @ receiving, _TINY)
    a, b = pair_blocks(n_blocks, contacts.undirected)
    log_sizes = np.log(sizes[a, b] / (1 + (contacts.undirected & (a == b))))

    pairs = np.column_stack([a, b, contacts.undirected & (a != b)]).astype(np.int64)
    sums, by_block = np.zeros((len(a), 5)), np.ascontiguousarray(soft.T)
    events = contacts.senders, contacts.receivers, contacts.times, contacts.start, contacts.end
    ranges = [slice(*span) for span in spans(np.arange(len(a) + 1) * len(contacts), _EVENTS_PER_TASK)]
    gradients = run_all(
        _pair_sums, [(*events, by_block, pairs[s], parameters[s], log_sizes[s], sums[s]) for s in ranges]
    )

    rates = np.zeros((n_blocks, n_blocks))
    rates[a, b] = sums[:, _EVENTS] / sizes[a, b]
    log_prior = np.log(np.maximum(soft.mean(axis=0), _TINY))
    gradient = np.sum(gradients, axis=0).T + log_prior
    gradient -= choice.sending[:, None] * ((received - receiving) @ rates.T)
    gradient -= choice.receiving[:, None] * ((sent - sending) @ rates)
    objective = np.sum(sums[:, _LOG_LIKELIHOOD] - sums[:, _EVENTS] * log_sizes) + choice.log_weight(contacts)
    objective += np.sum(soft * (log_prior - np.log(np.maximum(soft, _TINY))))
    return VemState(soft, parameters, float(objective), gradient, sums)


@kernel
def _pair_sums(
    senders: Ints,
    receivers: Ints,
    times: Floats,
    start: float,
    end: float,
    soft: Floats,
    pairs: Ints,
    parameters: Floats,
    log_sizes: Floats,
    sums: Floats,
) -> Floats:
    """Fill in the pairs' sums, and return their terms' derivative by `soft`, here of shape (K, nodes).

    A row of `pairs` holds two blocks, and 1 if events also count the other way round.
    """
    gradient = np.zeros(soft.shape)
    weights, intensities, decayed = np.empty(len(times)), np.empty(len(times)), np.empty(len(times))
    for pair in range(len(pairs)):
        a, b, mirrored = pairs[pair, 0], pairs[pair, 1], pairs[pair, 2]
        baseline, jump, decay = parameters[pair, 0], parameters[pair, 1], parameters[pair, 2]
        excess_before = excess_after = weighted_age = logs = events = background = delays = 0.0
        before = start
        for i in range(len(times)):
            u, v, gap = senders[i], receivers[i], times[i] - before
            weight = soft[a, u] * soft[b, v] + mirrored * soft[b, u] * soft[a, v]
            decayed[i] = math.exp(-min(decay * gap, 200.0))
            if gap > 0:
                weighted_age = (weighted_age + gap * excess_after) * decayed[i]
                excess_before = excess_after = excess_after * decayed[i]
            excess_after += weight
            before, weights[i], intensities[i] = times[i], weight, baseline + jump * excess_before
            logs += weight * math.log(intensities[i])
            events += weight
            background += weight * baseline / intensities[i]
            delays += weight * jump * weighted_age / intensities[i]
        remaining = math.exp(-decay * (end - before))
        exposure = events - excess_after * remaining
        sums[pair, _LOG_LIKELIHOOD] = logs - baseline * (end - start) - jump / decay * exposure
        sums[pair, _EVENTS], sums[pair, _BACKGROUND] = events, background
        sums[pair, _DELAYS], sums[pair, _EXPOSURE] = delays, exposure

        # Backward: the derivative by each event's weight, through later intensities and the compensator.
        tail, tied = remaining / decay, 0.0
        for i in range(len(times) - 1, -1, -1):
            u, v = senders[i], receivers[i]
            by_weight = math.log(intensities[i]) - log_sizes[pair] + jump * (tail - 1 / decay)
            gradient[a, u] += by_weight * soft[b, v]
            gradient[b, v] += by_weight * soft[a, u]
            if mirrored:
                gradient[b, u] += by_weight * soft[a, v]
                gradient[a, v] += by_weight * soft[b, u]
            tied += weights[i] / intensities[i]
            if i > 0 and times[i - 1] < times[i]:
                tail, tied = (tail + tied) * decayed[i], 0.0
    return gradient
