"""Writes a simulated log and its true blocks."""

import gzip
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from streambppm._paths import as_path
from streambppm.errors import SettingsError, StreamBPPMWarning
from streambppm.events.batch import Events, instants
from streambppm.storage.disk import replacing

Destination = str | os.PathLike[str]

_STDOUT = "-"
_CHUNK_ROWS = 1 << 18
_OTHER_FORMATS = (".bz2", ".xz", ".zst", ".zip", ".xlsx", ".xls", ".json", ".jsonl", ".ndjson", ".tsv")
# What a spreadsheet would run. A phone number, a negative number or a handle is left alone.
_FORMULA = r"^(=|[-+@].*[(|!=])"


def check_destinations(log: Destination | None, blocks: Destination | None, overwrite: bool) -> None:
    """Refuse, before any work, whatever could not be written or would destroy something."""
    for name, destination in {"out": log, "blocks_out": blocks}.items():
        if destination is not None:
            as_path(destination, name)
    if log is not None and blocks is not None and Path(log).resolve() == Path(blocks).resolve():
        raise SettingsError("The log and the true blocks would go to the same place. Give each its own file.")
    if blocks is not None and Path(blocks).suffix.lower() in (".gz", ".parquet"):
        raise SettingsError(
            f"The true blocks are written as plain CSV, not as {blocks}. End the name in .csv."
        )
    for path in (Path(destination) for destination in (log, blocks) if destination not in (None, _STDOUT)):
        if path.suffix.lower() in _OTHER_FORMATS or path.name.lower().endswith(".parquet.gz"):
            raise SettingsError(
                f"Cannot write the format of {path}. End its name in .csv, .csv.gz or .parquet."
            )
        if path.exists() and not path.is_file():
            raise SettingsError(f"{path} is no ordinary file. Give a file's name, or - for standard output.")
        if path.exists() and not overwrite:
            raise SettingsError(f"{path} exists. Choose another name, or add --overwrite.")


def write_log(destination: Destination, events: Events, *, dated: bool = False) -> None:
    """Times are plain seconds with every digit kept, or if `dated`, UTC dates to the second."""
    with _opened(destination) as file:
        if Path(destination).suffix.lower() == ".parquet":
            schema = _rows(events[:0], events.nodes, dated).schema
            with pq.ParquetWriter(file, schema, compression="zstd") as writer:
                for rows in _chunks(events, events.nodes, dated):
                    writer.write_table(rows)
        else:
            nodes = _escaped(events.nodes, file)
            _write_csv(
                file, "sender,receiver,time", _chunks(events, nodes, dated), quoted=_need_quotes(nodes)
            )


def write_blocks(destination: Destination, blocks: dict[str, str]) -> None:
    with _opened(destination) as file:
        nodes, labels = (_escaped(pa.array(list(side)), file) for side in (blocks.keys(), blocks.values()))
        rows = pa.table({"node": nodes, "block": labels})
        _write_csv(file, "node,block", iter([rows]), quoted=_need_quotes(nodes) or _need_quotes(labels))


@contextmanager
def _opened(destination: Destination) -> Iterator[Any]:
    if destination == _STDOUT:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    path = Path(destination)
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        if path.suffix.lower() == ".gz":
            # Without a name or a date inside, the same seed gives the same bytes.
            with gzip.GzipFile("", "wb", compresslevel=3, fileobj=file, mtime=0) as packed:
                yield packed
        else:
            yield file


def _chunks(events: Events, nodes: pa.Array, dated: bool) -> Iterator[pa.Table]:
    return (_rows(events[at : at + _CHUNK_ROWS], nodes, dated) for at in range(0, len(events), _CHUNK_ROWS))


def _rows(events: Events, nodes: pa.Array, dated: bool) -> pa.Table:
    times = instants(events.times).cast(pa.timestamp("s", "UTC")) if dated else events.times
    return pa.table(
        {"sender": nodes.take(events.senders), "receiver": nodes.take(events.receivers), "time": times}
    )


def _write_csv(file: IO[bytes], header: str, chunks: Iterator[pa.Table], *, quoted: bool) -> None:
    file.write(f"{header}\n".encode())
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    for rows in chunks:
        text = pa.BufferOutputStream()
        csv.write_csv(rows, text, options)
        file.write(text.getvalue())


def _need_quotes(ids: pa.Array) -> bool:
    return bool(pc.any(pc.match_substring_regex(ids, r"[^\pL\pN_.@+-]")).as_py())


def _escaped(ids: pa.Array, file: IO[bytes]) -> pa.Array:
    """Escape ids, which may come from a user's log, so that no terminal or spreadsheet executes them."""
    if file.isatty():
        ids = pc.replace_substring_regex(ids, r"\pC", "?")
    if pc.any(pc.match_substring_regex(ids, _FORMULA)).as_py():
        message = (
            "Ids that a spreadsheet would run as formulas now start with '. Parquet keeps them as they are."
        )
        warnings.warn(message, StreamBPPMWarning, stacklevel=4)
    return pc.replace_substring_regex(ids, _FORMULA, r"'\1")
