"""The public `run`. It joins the live loop and the HTTP server, so it lies above both."""

import os
import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from streambppm._paths import as_path
from streambppm._types import State
from streambppm.errors import SettingsError
from streambppm.runtime.live.arguments import StartArguments
from streambppm.runtime.live.emit.targets import EmitTarget
from streambppm.runtime.live.shared_state import SharedState
from streambppm.runtime.live.signals import stop_requests
from streambppm.runtime.live.startup import run_live
from streambppm.runtime.result import Run
from streambppm.sources.kafka.client import KafkaConfig


def run(
    source: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    by: str | int | None = None,
    stop_at_end: bool = False,
    stop: threading.Event | None = None,
    emit: EmitTarget | Sequence[EmitTarget] = (),
    serve: str | int | None = None,
    kafka_config: KafkaConfig = None,
    overwrite: bool = False,
    new_source: bool = False,
    skip_missing: bool = False,
    skip_unreadable: bool = False,
    change_settings: bool = False,
    executor: Executor | None = None,
    out_uri: str | None = None,
    **options: Any,
) -> Run:
    """Forecast from a live source, and keep a run folder up to date.

    If the folder holds a run or a replay, this resumes it. The call blocks until `stop` is set, SIGTERM or
    Ctrl-C arrives, or the source ends. It saves its state in a last checkpoint before it returns. See
    docs/live.md.

    Args:
        source: A text file that may grow, a named pipe, `"-"` for standard input, or
            `"kafka://host:port/topic"`. Add `?partitions=0-3,8` to a topic to read only those partitions.
        out: The run folder. It is created if need be.
        by: A column, by name or by position from 1. The rows of each value are a network of their own, in the
            run folder `out/by/<value>`. Later calls remember it. See docs/networks.md.
        stop_at_end: Return when the source is read to its end, instead of waiting for more.
        stop: An event that any thread can set to end the run.
        emit: Where to send forecasts, alerts and other messages as they are made: `"-"` for JSON Lines on
            standard output, `"kafka://host:port/topic"`, a webhook's URL, a function that takes a dict, or a
            list of those. Each message is sent at least once. A prefix like `alert,refit=` chooses the types.
            Without one, a webhook gets only alerts and the others get everything. See docs/messages.md.
        serve: Answer HTTP requests at this port or `"host:port"`. The default host is 127.0.0.1. See
            docs/serve.md.
        kafka_config: Settings of librdkafka and of the Schema Registry client, as a mapping or a
            properties file. They are never stored.
        overwrite: Replace an earlier run in `out`. Other files there are never touched.
        new_source: Resume from a different source. Rows that the folder already has are skipped.
        skip_missing: Continue if Kafka has dropped messages that were not read yet, or a schema is unknown.
        skip_unreadable: Set unreadable rows aside however many there are. Without it, ten in a row make the
            run hold: it stops learning, and keeps them for a call with other reading keywords.
        change_settings: Confirm options that differ from the stored ones. Reading keywords apply from the
            next row. These apply from the next refit: the periods, `pace`, `forget_after`, `holidays`, and
            turning on `links` or `anomalies`. No other setting can change.
        executor: Where the refits and the searches for blocks run. The default is local threads.
        out_uri: The path or URI at which the executor's workers see `out`, if it differs from yours.
        **options: The settings of `BlockForecaster`, the keywords of `read_events` (except `sheet`,
            `max_bad_share` and `rejected`), and the five keywords below. All are stored, and apply again when
            a later call leaves them out. The five may change without `change_settings`.

    Keyword Args:
        lateness: How far out of order events may come, like `"30s"`. Each event is held back that long, and
            one that comes later still is rejected. The default, `"auto"`, is zero on an ordered stream, and
            otherwise twice the delay that it sees.
        clock: What moves time while no event comes. With `"event"` time stands still, and with `"wall"` it
            follows the wall clock. The default, `"auto"`, follows the wall clock once the source has reached
            the present.
        checkpoint_every: The wall time between checkpoints, which save the state and update the folder. The
            default, `"auto"`, is 5 to 60 seconds, and longer for larger checkpoints.
        retain: Delete rows older than this from the folder's tables, like `"90d"`. The default, `"all"`,
            keeps them.
        keep_events: Keep all events in the folder's `events/`, and not only those in the window. The default
            is False.

    Returns:
        The run as of its last checkpoint, with its `folder`, its `summary` and its tables. With `by`, its
        `table("networks")` ranks the networks, and lists those that have failed.

    Raises:
        SettingsError: An option is unknown or invalid, or conflicts with the run in the folder.
        InputError: The source cannot be read, none of its rows can be used, or it ends while the run holds.
        StorageError: The folder cannot be used, or a message cannot be delivered.

    Examples:
        Learn from a log of one message an hour, and collect the forecasts as they are made:

        >>> import tempfile
        >>> from pathlib import Path
        >>> import streambppm
        >>> scratch = tempfile.TemporaryDirectory()
        >>> log, out = Path(scratch.name, "log.csv"), Path(scratch.name, "run")
        >>> rows = [f"ann,bob,{1735689600 + 3600 * hour}\\n" for hour in range(500)]
        >>> _ = log.write_text("sender,receiver,time\\n" + "".join(rows[:400]))
        >>> sent = []
        >>> live = streambppm.run(log, out, n_blocks=1, model="hawkes", emit=sent.append, stop_at_end=True)
        >>> live.summary["events"]
        400
        >>> forecasts = [message for message in sent if message["type"] == "forecast"]
        >>> round(forecasts[-1]["expected_wait"] / 3600, 1)
        1.0

        When the log has grown, a second call reads only the new rows, with the stored settings:

        >>> with log.open("a") as file:
        ...     file.writelines(rows[400:])
        >>> streambppm.run(log, out, stop_at_end=True).summary["events"]
        500
        >>> scratch.cleanup()
    """
    if not isinstance(source, str | os.PathLike):
        raise SettingsError(
            "source must be a path, '-' or a Kafka address. For frames, use replay or BlockForecaster."
        )
    start = StartArguments(
        source=os.fspath(source),
        folder=as_path(out, "out"),
        stop_at_end=stop_at_end,
        overwrite=overwrite,
        new_source=new_source,
        skip_missing=skip_missing,
        skip_unreadable=skip_unreadable,
        change_settings=change_settings,
        emit=emit if isinstance(emit, list | tuple) else [] if emit is None else [emit],  # type: ignore[list-item]
        kafka_config=kafka_config,
        executor=executor,
        out_uri=out_uri,
        write_index=_write_index,
    )
    with stop_requests(stop) as should_stop, ExitStack() as stack:
        shared = None
        if serve is not None:
            from streambppm.serve import serving

            shared = SharedState()
            stack.enter_context(serving(shared, start.folder, str(serve)))
        return run_live(start, options if by is None else options | {"by": by}, shared, should_stop)


def _write_index(top: Path, summary: State) -> None:
    from streambppm.report.networks import write_index

    write_index(top, summary)
