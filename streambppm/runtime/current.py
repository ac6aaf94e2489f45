"""The current forecasts of a run folder, read from its last checkpoint."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.events.durations import DAY, parse_duration
from streambppm.events.ids import node_id
from streambppm.online import views, volume_views
from streambppm.online.engine import Engine
from streambppm.online.tables import json_rows
from streambppm.readers.options import ReadOptions
from streambppm.readers.scalars import to_seconds
from streambppm.storage.saved import stored_engine

_CONTACTS = 10


@dataclass(frozen=True)
class CurrentForecasts:
    """The answer to `streambppm forecast`.

    Attributes:
        origin: The time of the forecasts, in the run's zone.
        status: Whether the run is warming up, and when it next refits.
        blocks: The block of each node that was asked about.
        contacts: The likeliest contacts, in a run with links.
        contact: The chance of the one contact that was asked about.
        volumes: The path of counts.
        time_text: Writes a time as `origin` is written.
        silence: The seconds before `origin` that have not been seen, and are taken to have no event.
        horizon: The seconds at which waits are capped.
    """

    forecasts: pa.Table
    origin: str
    status: State
    warm_up_notice: str | None
    blocks: dict[str, str]
    contacts: pa.Table | None
    contact: State | None
    volumes: pa.Table | None
    time_text: Callable[[float], str]
    silence: float
    horizon: float

    def to_json(self) -> State:
        found = {
            "forecasts": json_rows(self.forecasts),
            "blocks": self.blocks or None,
            "contact": self.contact,
        }
        found["contacts"] = None if self.contacts is None else json_rows(self.contacts)
        found["volumes"] = None if self.volumes is None else json_rows(self.volumes)
        return {name: value for name, value in found.items() if value is not None} | self.status


def current_forecasts(
    path: Path,
    *,
    at: str | None,
    within: str | None,
    sender: str | None,
    receiver: str | None,
    limit: int | None,
    step: str | None = None,
    ahead: str | None = None,
    volumes_if_busy: bool = False,
) -> CurrentForecasts:
    """`path` may also be a file from `save`. Nothing is written."""
    if receiver is not None and sender is None:
        raise SettingsError("--receiver needs a --sender. Name both nodes.")
    span = None if within is None else parse_duration(within, "--within")
    engine, present = stored_engine(path)
    if not engine.totals.events:
        raise InputError(f"{path} has no events yet, so there is nothing to forecast from. Try again later.")
    moment = present if at is None else _moment(at, engine)
    asked = {"sender": sender, "receiver": receiver}
    nodes = [node_id(node) for node in asked.values() if node is not None]
    if engine.kinds is not None:
        nodes = list(map(engine.kinds.in_role, nodes, asked))
    blocks = {node: _block_of(engine, node, path) for node in nodes}
    asked_blocks = [blocks[node] for node in nodes]
    forecasts = _between(views.forecast(engine, moment, within=span), engine, asked_blocks)
    lengths = {"step": step, "ahead": ahead}
    steps = {name: parse_duration(text, f"--{name}") for name, text in lengths.items() if text is not None}
    volumes = None
    if steps or (volumes_if_busy and volume_views.is_busy(engine)):
        volumes = _between(views.volumes(engine, at=moment, **steps), engine, asked_blocks)
    contacts, contact, span = None, None, span or DAY
    if len(nodes) == 2 and engine.links is not None:
        chance = views.contact_chance(engine, nodes[0], nodes[1], span, moment)
        contact = {"sender": nodes[0], "receiver": nodes[1], "within": span, "chance": chance}
    elif engine.links is not None or limit is not None or receiver is not None:
        count = _CONTACTS if limit is None else limit
        contacts = views.next_contacts(engine, count, nodes[0] if nodes else None, span, moment)
    origin = views.time_text(engine, views.moment(engine, moment))
    status, notice = views.schedule_status(engine), views.warm_up_notice(engine)
    return CurrentForecasts(
        forecasts,
        origin,
        status,
        notice,
        blocks,
        contacts,
        contact,
        volumes,
        partial(views.time_text, engine),
        0.0 if at is None else views.moment(engine, moment) - views.moment(engine, present),
        engine.settings.horizon,
    )


def _moment(text: str, engine: Engine) -> float:
    try:
        seconds = (
            time.time() if text == "now" else to_seconds(text, ReadOptions(timezone=engine.settings.timezone))
        )
    except InputError:
        raise SettingsError(
            f"--at is {text!r}. Write it like 2025-03-01T09:00, in Unix seconds, or as now."
        ) from None
    return views.moment(engine, seconds)


def _block_of(engine: Engine, node: str, path: Path) -> str:
    if (block := views.block_of(engine, node)) is None:
        raise InputError(f"{views.no_contact(engine, node)} in {path}. Check its spelling.")
    return block


def _between(forecasts: pa.Table, engine: Engine, blocks: list[str]) -> pa.Table:
    """The rows from the first block, and to the second if there is one."""
    if not blocks:
        return forecasts
    sides = [pc.field("sender_block"), pc.field("receiver_block")]

    def matching(first: pc.Expression, second: pc.Expression) -> pc.Expression:
        return (first == blocks[0]) & (second == blocks[1]) if len(blocks) == 2 else first == blocks[0]

    wanted = matching(*sides)
    return forecasts.filter(wanted | matching(*sides[::-1]) if engine.settings.undirected else wanted)
