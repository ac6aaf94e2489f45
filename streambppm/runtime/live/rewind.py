"""Takes a live run back to an older checkpoint, so that it reads its source again from there."""

import logging
import math
import os
from datetime import datetime
from pathlib import Path

from streambppm._paths import as_path
from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.events.instants import show_time
from streambppm.readers.options import ReadOptions
from streambppm.readers.scalars import to_seconds
from streambppm.runtime.result import Run
from streambppm.sources.growing_file import has_position
from streambppm.sources.opening import STDIN, is_kafka
from streambppm.storage.folder import holding
from streambppm.storage.networks import network_of, read_marker
from streambppm.storage.restore_points import Point, RestorePoints
from streambppm.storage.state_file import read_state, wrap_corrupt_state

_log = logging.getLogger("streambppm")


def rewind(folder: str | os.PathLike[str], to: str | float | datetime, *, new_source: bool = False) -> Run:
    """Take a stopped live run back to an earlier time, so that it reads its source again from there.

    A run keeps a few older checkpoints, called restore points. This returns to the last one that had read
    nothing after the given time. Everything since is undone: the tables, rejected rows, settings and source
    are as they were then. The next `run` continues from there.

    Args:
        folder: The `out` of a live run.
        to: The time to go back to, as a date or Unix seconds. A date without a zone is in the run's
            `timezone`.
        new_source: Go back even though the file no longer has those rows, because another source will give
            them.

    Returns:
        The run as it is afterwards.

    Raises:
        SettingsError: `to` is no time or lies before every restore point, or a run is writing to the folder.
        InputError: The folder has no restore point, or the file no longer has the rows.
        StorageError: The folder cannot be written, or the restore point is damaged.

    Examples:
        A row came too late for the lateness. Go back, and read it again with a longer one:

        >>> import tempfile
        >>> from pathlib import Path
        >>> import streambppm
        >>> scratch = tempfile.TemporaryDirectory()
        >>> log, out = Path(scratch.name, "log.csv"), Path(scratch.name, "run")
        >>> rows = [f"ann,bob,2025-03-01T{hour}:00\\n" for hour in (10, 11, 13, 12, 14)]
        >>> _ = log.write_text("sender,receiver,time\\n" + "".join(rows))
        >>> streambppm.run(log, out, lateness="0s", stop_at_end=True).summary["late"]
        1
        >>> streambppm.rewind(out, "2025-03-01T12:00").summary["events"]
        0
        >>> streambppm.run(log, out, lateness="2h", stop_at_end=True).summary["events"]
        5
        >>> scratch.cleanup()
    """
    path = as_path(folder, "folder")
    points = RestorePoints(path)
    restore_points(path)  # before `holding`, which would make the folder
    with holding(path), wrap_corrupt_state(path):
        found = restore_points(path)
        moment = _moment(to, read_state(points.checkpoint_file(found[0]))["engine"]["settings"]["timezone"])
        point = max((point for point in found if point.read_until <= moment), default=None)
        if point is None:
            raise SettingsError(
                f"The oldest restore point of {path} is {describe(found[0])}, after {show_time(moment)}. "
                "Give that time or a later one, or start anew with `run --overwrite`."
            )
        checkpoint = read_state(points.checkpoint_file(point))
        if not new_source:
            _check_source(path, checkpoint["driver"], point)
        if "feed" in checkpoint["driver"]:
            checkpoint["driver"]["feed"]["readings"][0]["was_rewound"] = True
        summary = points.restore(point, checkpoint)
    _log.info("%s is back at %s, with %s events.", path, describe(point), f"{summary['events']:,}")
    return Run(path, summary)


def restore_points(folder: Path) -> list[Point]:
    if found := RestorePoints(folder).all():
        return found
    if read_marker(folder) or network_of(folder) is not None:
        raise InputError(
            f"{folder} belongs to a run with --by, which keeps no restore points. To redo one network, make "
            "its folder anew while the run is stopped: give it as the --out of `replay` or `run`, with "
            "--where and --overwrite. To redo all, start the run with --overwrite."
        )
    raise InputError(f"{folder} has no restore point. Give the --out folder of `streambppm run`.")


def describe(point: Point) -> str:
    return "its start" if point.read_until == -math.inf else show_time(math.ceil(point.read_until))


def _moment(to: object, timezone: str) -> float:
    try:
        return to_seconds(to, ReadOptions(timezone=timezone))
    except InputError:
        raise SettingsError(f"--to is {to!r}. Write it like 2025-03-01T09:00, or in Unix seconds.") from None


def _check_source(folder: Path, loop_state: State, point: Point) -> None:
    """Refuse to undo what a file cannot give again. A pipe cannot be asked, and a topic is asked by `run`."""
    names = loop_state["source"]["identities"] if "source" in loop_state else [STDIN]
    if names == [STDIN] or is_kafka(names[0]):
        return
    if not any(has_position(folder / name, loop_state["feed"]["position"]) for name in names):
        raise InputError(
            f"{names[0]} and its rotated copies no longer have the place that the run had reached at "
            f"{describe(point)}. Put the file back, or add --new-source if another will give the rows."
        )
