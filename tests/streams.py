"""Small simulated streams, and an engine that keeps all it puts out."""

from collections import defaultdict

import numpy as np
import pyarrow as pa

from streambppm.events.durations import DAY, HOUR, WEEK
from streambppm.online import views
from streambppm.online.engine import Engine
from streambppm.online.settings import Settings
from streambppm.process.simulation import simulate_blocks
from streambppm.readers.frames import FrameConverter
from streambppm.readers.options import ReadOptions

MONDAY = 1_735_516_800.0


def stream(labels, weeks, seed=0, *, start=MONDAY, within=1.0, between=0.1, ratio=0.5, grid=None):
    """A block Hawkes stream as a table. Baselines are per hour, and `grid` rounds times to make ties."""
    labels = np.asarray(labels)
    ones = np.ones((labels.max() + 1,) * 2)
    baseline = np.where(np.eye(len(ones)), within, between) / HOUR
    rng = np.random.default_rng(seed)
    senders, receivers, times = simulate_blocks(
        labels, baseline, ratio * ones / HOUR, ones / HOUR, weeks * WEEK, rng
    )
    times = times if grid is None else np.round(times / grid) * grid
    return pa.table(
        {"sender": senders.astype(np.int64), "receiver": receivers.astype(np.int64), "time": start + times}
    )


def changing_stream(before, after, weeks=(5, 5), **options):
    first = stream(before, weeks[0], 1, **options)
    return pa.concat_tables([first, stream(after, weeks[1], 2, start=MONDAY + weeks[0] * WEEK, **options)])


def with_changing_ids(events, *, returning=True):
    """Every third node has another id each week. If `returning`, each is back after three silent weeks."""
    lives, weeks = np.divmod((events["time"].to_numpy() // WEEK).astype(int), 4)
    for position, end in enumerate(("sender", "receiver")):
        ids = [
            f"n{node:02}" + f".{week}{'' if returning else f'.{life}'}" * (node % 3 == 0)
            for node, week, life in zip(events[end].to_pylist(), weeks, lives, strict=True)
        ]
        events = events.set_column(position, end, pa.array(ids))
    return events


def table_of(rows):
    """Events from (sender, receiver, days after MONDAY)."""
    senders, receivers, days = zip(*rows, strict=True)
    return pa.table({"sender": senders, "receiver": receivers, "time": MONDAY + DAY * np.array(days, float)})


def seconds(column):
    return column.cast(pa.int64()).to_numpy() / 1e6


class Recording:
    def __init__(self, events=None, executor=None, **settings):
        self.parts = defaultdict(list)
        self.engine = Engine(Settings.of(**settings), recorder=self.record, executor=executor)
        self._as_events = FrameConverter(ReadOptions(bipartite=self.engine.settings.bipartite))
        if events is not None:
            self.learn(events)

    def learn(self, frame):
        self.engine.learn(self._as_events(frame))

    def record(self, name, table):
        self.parts[name].append(table)

    def tables(self):
        """Every table, provisional rows included, with plain text columns."""
        provisional = views.provisional_tables(self.engine)
        found = {name: self.parts[name] + provisional.get(name, []) for name in {*self.parts, *provisional}}
        return {name: _plain(pa.concat_tables(parts)) for name, parts in found.items() if parts}


def _plain(table):
    fields = [
        field.with_type(pa.string()) if pa.types.is_dictionary(field.type) else field
        for field in table.schema
    ]
    return table.cast(pa.schema(fields))
