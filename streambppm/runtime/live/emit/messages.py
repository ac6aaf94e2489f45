"""Turns the engine's output rows into messages."""

import json
from collections.abc import Callable, Container, Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import State
from streambppm.events.batch import instants
from streambppm.events.instants import multiples_before
from streambppm.online import volume_views
from streambppm.online.engine import Engine
from streambppm.online.tables import INCIDENT_KINDS, forecasts_table, json_rows

# Each type of message carries a row of one table. These columns identify the row.
KEY_COLUMNS: dict[str, tuple[str, ...]] = {
    "forecast": ("origin", "sender_block", "receiver_block"),
    "volume": ("origin", "start", "sender_block", "receiver_block"),
    "alert": ("time", "kind", "sender_block", "receiver_block"),
    "anomaly": ("time", "kind", "senders", "receivers"),
    "score": ("time", "model"),
    "refit": ("time", "kind"),
    "membership": ("since", "node", "block"),
    "change": ("time", "kind", "from_block", "to_block"),
}


def key_of(message: State) -> str:
    """A key that stays the same when a message is sent again, so that consumers can drop duplicates."""
    names = KEY_COLUMNS[message["type"]]
    if message["type"] == "alert" and message["kind"] in INCIDENT_KINDS:
        names += "senders", "receivers"  # one block pair can have several incidents at once
    if "network" in message:
        names = ("network", *names)
    return json.dumps([message["type"], *(message[name] for name in names)])


class MessageBuilder:
    """Collects the engine's output between two calls of `collect`.

    The engine records a forecast only once its outcome is known, but it must be sent when it is issued.
    So forecasts are chosen by their origin, from the pending ones as well as the recorded ones. Volumes
    are sent when they are issued too.

    Args:
        types: The types of message to build.
        network: The value of their field `network`, in a run with many.
        deliver: Takes them.
    """

    def __init__(
        self, types: Container[str], network: str | None, deliver: Callable[[list[State]], None]
    ) -> None:
        self._types, self._deliver = types, deliver
        self._fields = {} if network is None else {"network": network}
        self._recorded: list[tuple[str, pa.Table]] = []

    def record(self, name: str, table: pa.Table) -> None:
        kind = name.replace("ies", "y").removesuffix("s")  # the singular of the table's name
        if kind in self._types:
            self._recorded.append((kind, table))

    def collect(self, engine: Engine, since: float | None) -> None:
        """Deliver the messages since the last call. `since` is the engine's clock at that call."""
        recorded, self._recorded = self._recorded, []
        news = [(kind, table) for kind, table in recorded if kind not in ("forecast", "volume")]
        every = engine.settings.forecast_every
        first_origin = -np.inf if since is None else multiples_before(since, every) * every
        if since is not None and engine.clock is not None and first_origin < engine.clock:
            if "forecast" in self._types:
                settled = [table for kind, table in recorded if kind == "forecast"]
                news += [("forecast", table) for table in _forecasts(engine, settled, first_origin)]
            if "volume" in self._types:
                news += [("volume", table) for table in volume_views.issued(engine, first_origin)]
        if news:
            self._deliver(
                [{"type": kind} | self._fields | row for kind, table in news for row in json_rows(table)]
            )


def _forecasts(engine: Engine, settled: list[pa.Table], first_origin: float) -> Iterator[pa.Table]:
    """The served model's forecasts from `first_origin` on."""
    for table in (*settled, *_pending(engine, first_origin)):
        is_new = pc.greater_equal(table["origin"], instants(np.array([first_origin]))[0])
        is_served = pc.equal(table["model"].cast(pa.string()), engine.settings.model)
        yield table.filter(pc.and_(is_new, is_served)).drop_columns("actual_wait")


def _pending(engine: Engine, first_origin: float) -> Iterator[pa.Table]:
    for issued in engine.pending.unresolved():
        new = slice(int(issued.origins.searchsorted(first_origin)), None)
        if len(origins := issued.origins[new]):
            latest = replace(issued, origins=origins, waits=issued.waits[new], actual=issued.actual[new])
            yield forecasts_table(latest, engine.output.scores.models)
