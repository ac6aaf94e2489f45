"""Says how a log is read, without running anything on it."""

from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any

from streambppm.errors import InputError, for_caller
from streambppm.readers.inspection_text import inspection_lines
from streambppm.readers.log import FinishedLog, open_unchecked
from streambppm.readers.options import ReadOptions, check_read_options

_FIRST_ROWS = 5


@dataclass(frozen=True)
class Inspection:
    """What `inspect_log` found out about a log.

    Times are Unix seconds and lengths of time are seconds. All of them are None if there are no events.

    Attributes:
        events: The number of accepted rows between two different nodes. A row with several receivers counts
            once for each.
        nodes: The number of distinct ids in the accepted rows.
        self_loops: The number of accepted rows whose sender is their receiver.
        rejected: The number of rows set aside. With `events`, `self_loops` and `filtered`, it adds up to the
            rows read.
        duplicates: The number of rows with the sender, receiver and time of an earlier one, whether dropped
            or not.
        ties: The number of events at the same time as the one before.
        first_time: The time of the earliest event.
        last_time: The time of the latest event.
        span: The time between those two.
        resolution: The step of the grid that the times lie on.
        longest_gap: The longest time without an event.
        longest_gap_start: When that gap began.
        time_unit: The unit in which numeric times were read. It is `"s"` for dates.
        order: The order of the rows in time: `"sorted"`, `"newest first"` or `"unsorted"`.
        sources: For each file or frame, its format, its columns and the form of its times.
        first_rows: The five earliest rows, with the keys `sender`, `receiver` and `time`.
        bad_rows: The first five bad rows, with the keys `source`, `line`, `text` and `reason`.
        warnings: What a run on this log would warn of.
        refusal: Why a run would refuse the log, or None if it would not.
        filtered: The number of rows that `where`, `skip_incomplete`, `since` or `until` left out.
        comments: The number of lines skipped as comments, titles, footers or repeated headers.
        reasons: The rejected rows, the filtered rows and the comments, counted by reason.
        networks: With `by`, the number of readable rows in each network, largest first. The other attributes
            describe the whole log.

    >>> found = inspect_log({"from": ["a", "b", "a"], "to": ["b", "a", "a"], "time": [60, 0, 120]})
    >>> found.events, found.self_loops, found.span, found.order
    (2, 1, 60.0, 'unsorted')
    >>> found.first_rows[0]
    {'sender': 'b', 'receiver': 'a', 'time': 0.0}
    """

    events: int
    nodes: int
    self_loops: int
    rejected: int
    duplicates: int
    ties: int
    first_time: float | None
    last_time: float | None
    span: float | None
    resolution: float | None
    longest_gap: float | None
    longest_gap_start: float | None
    time_unit: str
    order: str
    sources: list[dict[str, Any]]
    first_rows: list[dict[str, Any]]
    bad_rows: list[dict[str, Any]]
    warnings: list[str]
    refusal: str | None
    filtered: int = 0
    comments: int = 0
    reasons: dict[str, int] = field(default_factory=dict)
    networks: dict[str, int] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from 0.1.0 lack the later fields."""
        vars(self).update({"reasons": {}, "networks": {}} | state)

    def __repr__(self) -> str:
        """What the command prints."""
        problems = (
            [f"Refused: {self.refusal}"] if self.refusal else [f"Warning: {each}" for each in self.warnings]
        )
        return "\n".join([*inspection_lines(asdict(self)), *problems])


def inspect_log(log: Any, *, rejected: Any = None, by: str | int | None = None, **options: Any) -> Inspection:
    """Read a log as `read_events` would, in bounded memory, and report how it was read.

    Where `read_events` would warn, or refuse the log for its bad rows, this says so in the result instead.

    Args:
        log: Anything that `read_events` reads.
        rejected: A file to which the rows set aside are written, as JSON Lines.
        by: The column that names each row's network, as in `replay`. The rows of each network are counted.
        **options: The keywords of `read_events`, like `time_unit` or `timezone`.

    Returns:
        The counts, the times, what was detected, and the first bad rows.

    Raises:
        InputError: The log is missing or damaged, its columns or dates are ambiguous, or reading was
            given up after 100,000 bad rows.
        SettingsError: A keyword has a value that is not allowed.

    >>> log = {"from": ["ann", "bob", ""], "to": ["bob", "ann", "cy"], "ts": [1.7e12, 1.7e12 + 500, 1.8e12]}
    >>> found = inspect_log(log)
    >>> found.events, found.time_unit, found.span
    (2, 'ms', 0.5)
    >>> found.bad_rows[0]["reason"]
    'the sender is missing'
    >>> found.refusal.splitlines()[0]
    '1 of 3 rows is bad (33.3%), more than the 1% allowed:'
    """
    check_read_options("inspect_log", options)
    with open_unchecked(log, ReadOptions(by=by, **options)) as opened:
        if rejected is not None:
            opened.write_rejected(rejected)
        statistics = opened.statistics
        times: dict[str, Any] = {
            "first_time": opened.first_time,
            "last_time": opened.last_time,
            "span": opened.last_time - opened.first_time,
            "resolution": opened.resolution,
            "longest_gap": statistics.longest_gap,
            "longest_gap_start": statistics.longest_gap_start,
        }
        return Inspection(
            events=opened.events,
            nodes=len(opened.nodes),
            self_loops=opened.self_loops,
            **opened.left_out(),
            ties=statistics.ties,
            **(times if opened.events else dict.fromkeys(times)),
            time_unit=opened.time_unit,
            **opened.describe(),
            first_rows=_first_rows(opened),
            bad_rows=opened.bad_examples,
            warnings=[for_caller(text) for text in [*opened.all_warnings(), opened.unit_notice()] if text],
            refusal=_refusal(opened),
            networks={} if by is None else opened.count_networks(),
        )


def _first_rows(log: FinishedLog) -> list[dict[str, Any]]:
    rows = (batch[position] for batch in log.batches() for position in range(len(batch)))
    return list(islice(rows, _FIRST_ROWS))


def _refusal(log: FinishedLog) -> str | None:
    try:
        log.check()
    except InputError as error:
        return str(error)
    return None
