"""The tables and the folder of an offline fit."""

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa

from streambppm.blocks.sides import number_pairs
from streambppm.events.batch import EventArrays
from streambppm.online import tables
from streambppm.process.hawkes_fit import HawkesFit
from streambppm.runtime.offline.blocks import NamedBlocks
from streambppm.runtime.offline.splits import LogSplit
from streambppm.storage.folder import part_name, write_events, write_table

if TYPE_CHECKING:
    from streambppm.links.frozen import FrozenLinks


_MAX_STORED_EVENTS = 1_000_000
_STORED_CONTACTS = 50
_ESTIMATES = ("baseline", "jump", "decay", "branching_ratio")


def memberships_table(split: LogSplit, named: NamedBlocks) -> pa.Table:
    columns = {"node": split.nodes, "block": pa.array(named.labels, pa.string()).take(named.blocks)}
    if named.soft is not None:
        columns |= {f"probability_{label}": named.soft[:, i] for i, label in enumerate(named.labels)}
    return pa.table(columns)


def parameters_table(split: LogSplit, named: NamedBlocks, model: str, fits: list[HawkesFit]) -> pa.Table:
    labels = pa.array(named.labels, pa.string())
    senders, receivers, _ = number_pairs(named.sides, split.contacts.undirected)
    columns = {
        "fitted_at": np.full(len(fits), split.contacts.end),
        "sender_block": labels.take(senders),
        "receiver_block": labels.take(receivers),
        "model": [model] * len(fits),
    }
    columns |= {name: [getattr(fit, name) for fit in fits] for name in (*_ESTIMATES, "events", "converged")}
    table = tables.build("parameters", columns)
    for name in (f"{estimate}_se" for estimate in _ESTIMATES):
        table = table.append_column(name, pa.array([getattr(fit, name) for fit in fits], pa.float64()))
    return table


def contacts_table(split: LogSplit, links: "FrozenLinks") -> pa.Table:
    """`chance` is that of being the very next event, so there is no span `within`."""
    top = links.top(_STORED_CONTACTS)
    columns = {
        "origin": np.full(len(top.senders), split.contacts.end),
        "sender": split.nodes.take(top.senders),
        "receiver": split.nodes.take(top.receivers),
        "within": np.full(len(top.senders), np.nan),
        "chance": top.chance,
        "expected_count": top.expected,
    }
    return tables.build("contacts", columns)


def write_tables(
    path: Path, split: LogSplit, memberships: pa.Table, parameters: pa.Table, top_contacts: pa.Table | None
) -> None:
    contacts = split.contacts
    since = tables.SCHEMAS["memberships"].field("since")
    starts = tables.column(np.full(len(memberships), contacts.start), since.type)
    write_table(path / part_name("memberships", 0), memberships.add_column(0, since, starts))
    write_table(path / part_name("parameters", 0), parameters)
    if top_contacts is not None:
        write_table(path / part_name("contacts", 0), top_contacts)
    latest = EventArrays(contacts.times, contacts.senders, contacts.receivers)[-_MAX_STORED_EVENTS:]
    write_events(path, latest, split.nodes)
