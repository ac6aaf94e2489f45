"""The feed on a scripted source of several partitions."""

import math
import time

import numpy as np
import pytest
from live_runs import as_json
from streams import MONDAY

from streambppm.events.durations import DAY, HOUR
from streambppm.readers.options import ReadOptions
from streambppm.sources import admission, watermarks
from streambppm.sources.feed import Feed
from streambppm.sources.intake import FeedOptions, SkipHandlers
from streambppm.sources.source import LineBatch, Source
from streambppm.sources.statuses import LOOKAHEAD
from streambppm.storage.state_file import StateSnapshot


class Scripted(Source):
    name = "script"

    def __init__(self, partitions):
        self.partitions, self.next, self.has_ended = partitions, [], False
        self.resting, self.paused = (set(), -math.inf), set()

    def read(self, wait):
        rows, self.next = self.next, []
        data = "".join(as_json(("a", f"p{partition}", MONDAY + at)) + "\n" for partition, at in rows).encode()
        partitions = np.array([partition for partition, _ in rows], np.int32)
        return LineBatch(data, partitions, np.arange(len(rows))) if rows else None

    def ended(self):
        return set(range(self.partitions * self.has_ended))

    def idle(self):
        return self.resting

    def pause(self, partitions):
        self.paused = partitions

    def state(self):
        return {}

    def close(self):
        pass


class Rig:
    """Rows are (partition, seconds after MONDAY). Unless it `is_new`, an event came just before that."""

    def __init__(self, partitions=1, lateness=0.0, is_new=False, **reading):
        self.source, self.rejected, self.clock = Scripted(partitions), [], None if is_new else MONDAY - 1
        handlers = SkipHandlers(self.rejected.extend, lambda nodes, times: None)
        self._open = lambda state: Feed(
            self.source, handlers, FeedOptions(ReadOptions(**reading), lateness, "event"), state
        )
        self.feed = self._open({})

    def restart(self):
        self.feed = self._open(StateSnapshot(self.feed.state()).thaw())

    def give(self, *rows):
        self.source.next = list(rows)
        self.feed.read(0, self.clock, self.clock)
        events = self.feed.take(math.inf)
        self.clock = events.times[-1] if len(events) else self.clock
        receivers = events.nodes.take(events.receivers).to_pylist()
        return [
            (int(name[1:]), at - MONDAY) for name, at in zip(receivers, events.times.tolist(), strict=True)
        ]

    def rest(self):
        """Nothing more comes for a while."""
        time.sleep(admission.PATIENCE_SECONDS)
        self.source.caught_up_at = time.time()
        released, self.source.caught_up_at = self.give(), None
        return released

    def finish(self):
        self.source.has_ended = True
        return self.give()


def naive_reading(rows, lateness):
    """The rows of one partition that are kept, when all are known from the start."""
    newest, kept = -1, []
    for position, (partition, at) in enumerate(rows):
        if at < max(newest - lateness, -1):
            continue
        if at - newest > lateness + 10:
            evidence = np.array([t for _, t in rows[position + 1 :] if newest - lateness <= t != at])
            backers = np.cumsum(evidence >= at - lateness - 10)
            against = np.arange(1, len(evidence) + 1) - backers
            deciding = np.flatnonzero((backers >= max((at - newest) / 10, 20)) | (against >= backers + 3))
            last = deciding[0] if len(deciding) else -1
            if len(evidence) and against[last] > backers[last]:
                continue
        newest = max(newest, at)
        kept.append((partition, at))
    return kept


@pytest.mark.parametrize("seed", range(8))
def test_any_batching_and_restarts_give_what_a_naive_reading_gives(seed):
    rng = np.random.default_rng(seed)
    count, lateness = 800, [0.0, 20.0, 40.0, None][seed % 4]
    times = np.round(np.arange(count) * 3 + rng.exponential(15, count))
    is_stray = (np.arange(count) % 50 == 25) & (np.arange(count) < 750)
    times[is_stray] += rng.uniform(5, 200, is_stray.sum()).round() * DAY
    rows = list(zip(rng.integers(3, size=count).tolist(), times.tolist(), strict=True))
    if lateness is None:
        kept = (whole := Rig(3, None)).give(*rows) + whole.finish()
    else:
        kept = [row for own in range(3) for row in naive_reading([r for r in rows if r[0] == own], lateness)]

    rig, given = Rig(3, lateness), []
    for batch in np.split(np.arange(count), np.sort(rng.integers(count, size=30))):
        given += rig.give(*(rows[i] for i in batch))
        if rng.random() < 0.3:
            rig.restart()
    assert len(given) > len(kept) * 0.8
    assert given + rig.finish() == sorted(kept, key=lambda row: row[::-1])
    assert len(rig.rejected) == count - len(kept)
    assert max(at for _, at in kept) < DAY


def test_a_real_silence_is_believed_once_enough_rows_carry_on_from_it():
    rig = Rig()
    assert rig.give(*[(0, HOUR + second) for second in range(361)]) == []
    assert len(rig.give((0, HOUR + 361))) == 362
    assert rig.give(*[(0, 270 * DAY + second) for second in range(20)]) + rig.rest() == []
    assert rig.give((0, 270 * DAY + 20)) == []
    assert len(rig.rest()) == 21


def test_a_short_leap_is_believed_when_nothing_follows():
    rig = Rig()
    assert rig.give((0, 9 * HOUR)) == []
    assert rig.rest() == [(0, 9 * HOUR)]


def test_the_lateness_ignores_one_straggler_and_a_resent_log_and_shrinks_again():
    rig, ordered = Rig(lateness=None), [(0, second) for second in range(9000)]
    rig.give(*ordered[:1000], (0, 500), *ordered[1000:2000], *ordered[:1990], *ordered[2000:2100])
    assert (rig.feed.progress.lateness, rig.feed.counts["late"]) == (0, 1991)
    rig.give((0, 2090), *ordered[2100:2110], (0, 2100))
    assert rig.feed.progress.lateness == 18
    rig.give(*ordered[2110:])
    assert rig.feed.progress.lateness == 0


@pytest.mark.parametrize("keep_stray_times", [False, True])
def test_no_number_of_rows_moves_the_clock_by_decades(keep_stray_times):
    rig = Rig(time_unit="s", keep_stray_times=keep_stray_times, is_new=True)
    assert len(rig.give(*[(0, second - MONDAY) for second in range(10)]) + rig.rest()) == 10
    assert rig.give(*[(0, second) for second in range(50)]) + rig.finish() == []
    assert rig.feed.is_holding and rig.feed.held == 50


def test_reading_stops_at_a_long_run_of_senseless_rows_even_if_good_ones_follow():
    rig = Rig(time_unit="s")
    rig.give((0, 0), *[(0, 40 * 365 * DAY)] * LOOKAHEAD, *[(0, second) for second in range(1, 9)])
    rig.restart()
    assert rig.give((0, 9)) == [] and rig.feed.is_stuck and rig.rejected == []
    assert rig.source.next == [(0, 9)]


def test_first_rows_in_the_future_are_strays_unless_the_whole_log_lies_there():
    future = [(0, 70 * 365 * DAY + second) for second in range(30)]
    present = [(0, second) for second in range(30)]
    for rows, kept in ((future, future), (future[:5] + present, present), (future[:1], [])):
        rig = Rig(is_new=True)
        assert rig.give(*rows) + rig.finish() == kept


def test_an_idle_partition_follows_the_others_but_not_at_once():
    rig = Rig(2)
    rig.source.resting = {1}, time.time()
    assert rig.give(*[(0, second) for second in range(0, 20, 2)]) == []
    # The rest of the same burst.
    assert rig.give(*[(1, second) for second in range(1, 10, 2)]) == [(at % 2, at) for at in range(10)]
    rig.source.resting = {1}, time.time() + 2
    assert rig.give() == [(0, at) for at in range(10, 20, 2)]
    assert rig.rejected == []


def test_the_buffer_is_bounded(monkeypatch, caplog):
    monkeypatch.setattr(watermarks, "BUFFERED_BEFORE_PAUSE", 50)
    monkeypatch.setattr(watermarks, "MAX_BUFFERED", 200)
    rig = Rig(2)
    rig.give(*[(0, second) for second in range(100)])
    assert rig.source.paused == {0}
    rig.give(*[(1, second) for second in range(90)])
    rig.give()
    assert rig.source.paused == set()

    rig = Rig(lateness=DAY)
    assert len(rig.give(*[(0, second) for second in range(300)])) >= 100
    assert "Shorten `lateness`" in caplog.text
