"""Counts the rejected rows of a live source, and records where each came from and why it was rejected."""

import logging
from collections import Counter
from collections.abc import Callable

from streambppm._text import is_power_of_ten
from streambppm._types import Ints, State
from streambppm.events.durations import format_duration
from streambppm.readers.chunk import BadLine
from streambppm.readers.formats.decoding import Decoder
from streambppm.readers.skipped import COMMENTED_EVENT, FILTERED, commented_events_warning, general_reason
from streambppm.sources.rows import SourceRows
from streambppm.sources.source import Source
from streambppm.sources.statuses import ANCIENT, BEHIND_ENGINE, FUTURE, LATE, STRAY_AHEAD, STRAY_FIRST

REJECT_KINDS = ("bad", "late", "stray", "duplicate")
REASON = "reason:"  # the start of a key in `counts` that counts rows by their reason

_log = logging.getLogger("streambppm")


class RejectRecorder:
    """Passes each row's record to `reject`, and counts it in `counts` under one of `REJECT_KINDS`.

    Attributes:
        first: Where the first row that it recorded came from, and why it was rejected.
    """

    def __init__(
        self,
        source: Source,
        reject: Callable[[list[State]], None],
        counts: Counter[str],
        lateness: float | None,
        encoding: str | None,
    ) -> None:
        self._source, self._reject, self._counts, self._encoding = source, reject, counts, encoding
        self.first: tuple[str, str] | None = None
        behind = f"more than {format_duration(lateness)} behind" if lateness else "it is older than"
        self._causes = {
            LATE: ("late", f"late: {behind} a row before it (see --lateness)"),
            BEHIND_ENGINE: ("late", "late: a later event had been learned (see --lateness)"),
            ANCIENT: ("late", "late: decades before the other rows (see --time-unit)"),
            FUTURE: ("stray", "the time is far in the future (see --time-unit, or give --clock event)"),
            STRAY_AHEAD: (
                "stray",
                "the time is far in the future of the other rows (see --keep-stray-times)",
            ),
            STRAY_FIRST: (
                "stray",
                "the time is far in the past or future of the next rows (see --keep-stray-times)",
            ),
        }

    def record(self, rows: SourceRows, statuses: Ints) -> None:
        self._add(rows, self._causes_of(rows, statuses))

    def uncount(self, rows: SourceRows, statuses: Ints) -> None:
        """Take rows out of the counts again. Their records stay."""
        for kind, reason in self._causes_of(rows, statuses):
            self._counts.subtract([kind, REASON + general_reason(reason)])

    def describe(self, row: SourceRows, status: Ints) -> tuple[str, str]:
        """Where a single row came from, and why it would be rejected."""
        position = self._source.locate(int(row.partitions[0]), int(row.numbers[0]))
        return _place(position), self._causes_of(row, status)[0][1]

    def _causes_of(self, rows: SourceRows, statuses: Ints) -> list[tuple[str, str]]:
        both = zip(statuses.tolist(), rows.column("fault"), strict=True)
        return [self._causes.get(status, ("bad", fault)) for status, fault in both]

    def count_repeats(self, count: int) -> None:
        self._counts["repeated"] += count

    def count_skipped(self, skipped: Counter[str], *, are_comments_rows: bool) -> None:
        """Count filtered rows and comments. A message that is a comment is a row, and is rejected instead."""
        for reason, count in skipped.items():
            if count and (reason.startswith(FILTERED) or not are_comments_rows):
                if reason == COMMENTED_EVENT and not self._counts[REASON + reason]:
                    _log.warning(commented_events_warning(count, self._source.name))
                self._counts[REASON + reason] += count

    def record_as(self, rows: SourceRows, kind: str, reason: str) -> None:
        self._add(rows, [(kind, reason)] * len(rows))

    def _add(self, rows: SourceRows, causes: list[tuple[str, str]]) -> None:
        records = []
        columns = map(rows.column, ("partition", "number", "text"))
        for partition, number, text, (kind, reason) in zip(*columns, causes, strict=True):
            text = Decoder(self._encoding).decode(text, final=True).rstrip(b"\r\n")
            shown = BadLine.of(number, text.decode(errors="replace"), reason).text
            position = self._source.locate(partition, number)
            records.append(position | {"text": shown, "reason": reason})
            self.first = self.first or (_place(position), reason)
            self._counts[kind] += 1
            self._counts[REASON + general_reason(reason)] += 1
            if kind != "duplicate" and is_power_of_ten(self._counts[kind]):
                _warn(kind, self._counts[kind], position, reason)
        self._reject(records)


def _place(position: State) -> str:
    where = " ".join(f"{name} {number}" for name, number in position.items() if name != "source")
    return f"{where} of {position['source']}"


def _warn(kind: str, count: int, position: State, reason: str) -> None:
    so_far = f" That makes {count:,} {kind} rows; see rejected.jsonl." if count > 1 else ""
    _log.warning("Set aside %s: %s.%s", _place(position), reason, so_far)
