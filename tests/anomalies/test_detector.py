"""The odds of an incident: equal to their definition, and the same however the stream is fed."""

from itertools import pairwise

import numpy as np
import pytest
from links.naive import random_log

from streambppm.anomalies import memory
from streambppm.anomalies.detector import AnomalyDetector
from streambppm.anomalies.memory import first_slots
from streambppm.anomalies.odds import THRESHOLD
from streambppm.events.batch import EventArrays
from streambppm.events.durations import DAY, WEEK
from streambppm.storage.state_file import StateSnapshot

either_way = pytest.mark.parametrize("undirected", [False, True], ids=["directed", "undirected"])


def some_events(n_nodes=30, n_events=1500):
    """Replies, repeats, ties and newcomers, and at the end a flood."""
    log = random_log(n_nodes, n_events)
    flood = log.end + 1 + np.arange(40.0), np.full(40, 3), np.full(40, 4)
    times, *ends = map(np.append, (log.times, log.senders, log.receivers), flood)
    return EventArrays(times, *np.array(ends, np.int32))


def naive_odds(events, period):
    """Directed events' odds, with every count summed afresh over the list of earlier events."""
    scales, rates = period * 8.0 ** (1 - np.arange(8)), 3 * 8**6 / period / 4.0 ** np.arange(7, -1, -1)
    weights = memory.new_memory(period, False).weights
    alerted = set()
    rows, explained, carried, found = [], [], {}, []  # a row is time, sender, receiver, weight, share

    def count(sender=None, receiver=None, hour=None, column=4):
        past = np.array(rows).reshape(-1, 5)
        for place, value in (1, sender), (2, receiver):
            past = past if value is None else past[past[:, place] == value]
        past = past if hour is None else past[past[:, 0] // 3600 % 24 == hour]
        return past[:, column] @ np.exp((past[:, :1] - t) / scales)

    for t, u, v in zip(events.times, events.senders, events.receivers, strict=True):
        seen, hour = {node for row in rows for node in row[1:3]}, t // 3600 % 24
        n, net, pair, reverse = (
            [len({row[end] for row in rows}) + 1 for end in (1, 2)],
            count(),
            count(u, v, column=3),
            count(v, u, column=3),
        )
        own, other = [count(sender=u), count(receiver=v)], [count(receiver=u), count(sender=v)]
        to_rate = 1 / (scales * -np.expm1((events.times[0] - t - scales[5]) / scales))
        rest = np.maximum(net - np.maximum(*own), 0)
        busy = (rest[4] + 2) / (rest[1] * to_rate[1] / to_rate[4] + 2)
        terms, choices, rhythm, partner = [], [], [], []
        for end, (x, y) in enumerate([(u, v), (v, u)]):
            in_hour = count(**{("sender", "receiver")[end]: x}, hour=hour)[0]
            rhythm.append(
                busy * (in_hour + 5) / (own[end][0] * (count(hour=hour)[0] + 1) / (net[0] + 24) + 5)
            )
            partner.append(min((pair[0] + reverse[0]) / (own[end][0] + other[end][0] + 0.5), 1))
            habit = 3 * weights[end, :22] + sum(
                row[4]
                * shares[end][:22]
                * (np.exp((row[0] - t) / scales[0]) - np.exp((row[0] - t) / scales[4]))
                for row, shares in zip(rows, explained, strict=True)
                if row[1 + end] == x
            )
            active = (own[1 - end] + other[1 - end]) / (2 * net + 1)
            ways = [
                partner[end],
                active[4],
                active[2],
                own[1 - end][0] / (net[0] + 1),
                (y in seen) / n[1 - end],
                y not in seen,
            ]
            choices.append(habit[:6] / habit[:6].sum() * ways)
            choice, factor = choices[end].sum(), to_rate * np.where(np.arange(8) <= 2, rhythm[end], 1)
            counts = np.array([pair, own[end] * choice, reverse, other[end] * choice]) * factor
            background = (
                (net[1] + 1) * to_rate[1] * busy * choice * np.array([(x in seen) / n[end], x not in seen])
            )
            learned = np.append(habit[6:] / (own[end][0] - own[end][4] + 3), weights[end, 22:])
            terms.append(learned * np.append(counts, background))
        rate, act = np.sum(terms), [row[2] for row in rows if row[:2] == (t, u)]
        size, pairs = len({*act, v}), {row[1:3] for row in rows}
        places = [1 / n[end] if node in seen else 1 for end, node in enumerate((u, v))]
        places.insert(0, 1 / len(pairs) if (u, v) in pairs else places[0] * places[1])
        picks = [
            1,
            *(0.8 / n[1 - end] + 0.1 * partner[end] if y in seen else 0.1 for end, y in enumerate((v, u))),
        ]
        odds = []
        for kind, key in enumerate(keys := [(u, v), (u, None), (None, v)]):
            then, before, latest = carried.get(key, (t, 0, 0))
            if kind != 1 or not act:
                before = before * np.exp(rates * (then - t))
                least = ([pair, *own][kind][0] + 0.5) * to_rate[0] * rhythm[kind == 2]
                new = (
                    (before * rates + places[kind] / 24 / period)
                    * picks[kind]
                    / rate
                    / size**2
                    * (rates >= least)
                )
                is_repeat = kind and (then, u, v) in [row[:3] for row in rows]
                latest, before = new.sum(), before + new * (not is_repeat)
                before *= THRESHOLD / max(before.sum(), THRESHOLD)
            carried[key] = t, before, latest
            odds.append(latest)
            alerted = alerted | {key} if latest > THRESHOLD else alerted - {key} if latest < 1 else alerted
        weight = float(not alerted.intersection(keys) or t < events.times[0] + period)
        rows.append((t, u, v, weight, weight / size**2))
        step = rows[-1][4] * max(1 / 4096, 0.15 / np.sqrt(sum(row[4] for row in rows) + 50))
        explained.append([])
        for end, (share, ways) in enumerate(zip(terms / rate, choices, strict=True)):
            chosen = share[8:16].sum() + share[24:].sum()
            explained[-1].append(np.append(chosen * ways / ways.sum(), share))
            weights[end] += step * (
                explained[-1][end] + np.repeat([chosen, 1], [6, 34]) * (2e-5 - weights[end])
            )
        found.append(odds)
    return np.array(found)


def test_the_odds_equal_the_naive_ones():
    events = some_events(8, 120)
    odds = AnomalyDetector(DAY, False).advance(events).odds
    assert (odds > THRESHOLD).any() and (np.diff(events.times) == 0).any()
    np.testing.assert_allclose(odds, naive_odds(events, DAY), rtol=1e-5)


@either_way
def test_batching_restarts_and_questions_change_no_bit(undirected):
    events = some_events()
    whole, pieces = AnomalyDetector(WEEK, undirected), AnomalyDetector(WEEK, undirected)
    scores, cuts = whole.advance(events).scores(), {*range(30), *range(0, len(events), 97), len(events)}
    for begin, end in pairwise(sorted(cuts)):
        ends = events.senders[begin], events.receivers[begin]
        np.testing.assert_array_equal(pieces.preview(events[begin:]), scores[begin:])
        assert pieces.score(*ends, events.times[begin]) == scores[begin]
        np.testing.assert_array_equal(pieces.advance(events[begin:end]).scores(), scores[begin:end])
        if begin % 2:
            state, pieces = StateSnapshot(pieces.state()).thaw(), AnomalyDetector(WEEK, undirected)
            pieces.restore(state)
    np.testing.assert_equal(pieces.state(), whole.state())


def test_undirected_events_may_name_their_nodes_in_either_order():
    events = some_events()
    turned = EventArrays(events.times, events.receivers, events.senders)
    np.testing.assert_array_equal(
        *(AnomalyDetector(WEEK, True).advance(each).odds for each in (events, turned))
    )


def test_a_full_set_of_pairs_gives_up_its_weakest():
    """Eleven pairs hash to one set of eight. The first is the oldest, but has by far the most events."""
    nodes = np.arange(1, 2_000_000, dtype=np.int32)
    slots = first_slots(nodes // 2000, 1000 + nodes % 2000)
    rivals = nodes[slots == slots[0]][:11].repeat([5] + [1] * 10)
    events = EventArrays(60.0 * np.arange(15), rivals // 2000, 1000 + rivals % 2000)
    detector = AnomalyDetector(WEEK, False)
    previewed = detector.preview(events)
    np.testing.assert_array_equal(detector.advance(events).scores(), previewed)
    stored = detector.state()["memory"]
    kept = {((key >> 32) - 1) * 2000 + (key & 0xFFFFFFFF) - 1001 for key in stored["slots"][:, memory.KEY]}
    assert kept == {rivals[0], *rivals[-7:]}
    assert np.sort(stored["pairs"][:, memory.COUNTS]) == pytest.approx([0] + [1] * 7 + [5], rel=1e-3)


def test_a_node_that_the_detector_has_not_met_scores_as_an_unknown_one():
    detector, times = AnomalyDetector(WEEK, undirected=False), np.arange(400) * DAY / 20
    detector.advance(EventArrays(times, np.zeros(400, np.int32), np.ones(400, np.int32)))
    assert detector.score(0, 200_000, 21 * DAY) == detector.score(0, -1, 21 * DAY) > 0
