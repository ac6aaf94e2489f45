"""Opens the source that a path, "-" or a Kafka address names."""

import os
import sys
from functools import partial
from pathlib import Path

from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.readers.options import ReadOptions
from streambppm.sources.growing_file import GrowingFile
from streambppm.sources.kafka.client import SCHEME, KafkaAddress, KafkaClient, KafkaConfig
from streambppm.sources.kafka.source import KafkaSource
from streambppm.sources.pipe import Pipe
from streambppm.sources.pipe_reader import PipeReader
from streambppm.sources.source import Source

STDIN = "standard input"


def is_kafka(name: str) -> bool:
    return name.startswith(SCHEME)


def identities(name: str, folder: Path) -> list[str]:
    """The canonical names of a source. Two sources are the same if they share one.

    A file also has its path relative to the run folder, so that the two can be moved together.
    """
    if is_kafka(name):
        return [str(KafkaAddress.of(name))]
    if "://" in name:  # not quoted, as it may hold a password
        raise SettingsError("A source is a file, - for standard input, or kafka://host:port/topic.")
    path = Path(name).expanduser()
    if name == "-" or path.is_fifo():
        return [STDIN]
    absolute = path.parent.resolve() / path.name  # the file itself may be a link that rotation moves
    return [str(absolute), os.path.relpath(absolute, folder.resolve())]


def open_source(
    name: str,
    state: State | None,
    options: ReadOptions,
    *,
    stop_at_end: bool,
    kafka_config: KafkaConfig,
    skip_missing: bool,
) -> Source:
    if is_kafka(name):
        client = KafkaClient(KafkaAddress.of(name), kafka_config)
        return KafkaSource(client, state, options, stop_at_end=stop_at_end, skip_missing=skip_missing)
    if name == "-":
        try:
            descriptor = sys.stdin.fileno()
            return Pipe(PipeReader.of(os.fstat(descriptor), partial(os.dup, descriptor)), STDIN, state)
        except (AttributeError, OSError, ValueError):
            raise InputError("Standard input is closed. Pipe events into it, or name a file.") from None
    path = Path(name).expanduser()
    if path.is_fifo():
        # Opened for writing too, the pipe does not end when its last other writer closes it.
        mode = os.O_RDONLY if stop_at_end else os.O_RDWR | os.O_NONBLOCK
        return Pipe(
            PipeReader.of(path.stat(), partial(os.open, path, mode), may_block=stop_at_end), name, state
        )
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is no file. Name the file that grows, or use `replay` for a folder.")
    return GrowingFile(path, state, stop_at_end)
