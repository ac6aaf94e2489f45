"""The rows of a finished log that were set aside."""

import json
import shutil
from collections import Counter
from pathlib import Path

from streambppm.errors import InputError, StorageError
from streambppm.events.cells import quoted
from streambppm.readers.chunk import BadLine
from streambppm.readers.formats.files import scratch_space
from streambppm.readers.skipped import COMMENTED_EVENT, general_reason, list_reasons

DUPLICATE = "duplicate"

_MAX_EXAMPLES = 5


class RejectedRows:
    """Writes rejected rows to a file as they come, since there may be millions.

    Attributes:
        count: All rows set aside.
        bad: Those of them that are not duplicates. Only they count towards `max_bad_share`.
        examples: The first bad rows, each with the name of its file.
        reasons: How many rows were set aside for each reason.
        skipped: The same for comments and filtered rows, which are counted but not written.
        commented_source: The first file with a comment that looks like an event.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self.count = self.bad = 0
        self.examples: list[tuple[str, BadLine]] = []
        self.reasons: Counter[str] = Counter()
        self.skipped: Counter[str] = Counter()
        self.commented_source: str | None = None
        with scratch_space():
            path.write_bytes(b"")

    def add(self, source: str, rows: list[BadLine], skipped: Counter[str]) -> None:
        self.skipped += skipped
        if skipped[COMMENTED_EVENT]:
            self.commented_source = self.commented_source or source
        if not rows:
            return
        for reason, count in Counter(row.reason for row in rows).items():
            self.reasons[general_reason(reason)] += count
        bad = [row for row in rows if row.reason != DUPLICATE]
        self.count, self.bad = self.count + len(rows), self.bad + len(bad)
        self.examples += [(source, row) for row in bad[: _MAX_EXAMPLES - len(self.examples)]]
        with scratch_space(), self._path.open("a", encoding="ascii") as file:
            file.writelines(json.dumps({"source": source, **row._asdict()}) + "\n" for row in rows)

    def copy_to(self, path: Path) -> None:
        try:
            shutil.copyfile(self._path, path)
        except OSError as error:
            raise StorageError(f"{path} cannot be written: {error.strerror}. Check its folder.") from None

    def summary(self, rows_read: int) -> str:
        """The warning for a log whose bad rows are within the allowed share."""
        source, first = self.examples[0]
        return (
            f"{self.bad:,} of {rows_read:,} rows {'was' if self.bad == 1 else 'were'} set aside. "
            f"The first is line {first.line:,} of {source}: {first.reason}.{self._by_reason()}"
        )

    def _by_reason(self) -> str:
        """A sentence with the count for each reason of the bad rows, if they have several."""
        bad = {reason: count for reason, count in self.reasons.items() if reason != DUPLICATE}
        return f" By reason: {list_reasons(bad)}." if len(bad) > 1 else ""

    def are_too_many(self, rows_read: int, allowed: float) -> bool:
        return bool(self.bad) and (self.bad / rows_read > allowed or self.bad == rows_read)

    def error(self, rows_read: int, allowed: float, *, so_far: bool = False) -> InputError:
        """The error for more bad rows than the `allowed` share. `so_far` says that reading stopped early."""
        share = self.bad / rows_read
        verb = "is" if self.bad == 1 else "are"
        count = f"{self.bad:,} of {'the first ' * so_far}{rows_read:,} rows {verb} bad"
        limit = f"more than the {100 * allowed:g}% allowed" if allowed else "and none is allowed"
        examples = [
            f"  {source}, line {row.line:,}: {row.reason}: {quoted(row.text, 100)}"
            for source, row in self.examples
        ]
        cure = (
            "Check how the log is read with `streambppm inspect`."
            if share > 0.5
            else "Mend them, or set them aside with a larger --max-bad-share."
        )
        if 2 * sum(rows for reason, rows in self.reasons.items() if reason.endswith("is missing")) > self.bad:
            cure = f"{cure} If such rows are no contacts, leave them out with --skip-incomplete or --where."
        lines = [f"{count} ({100 * share:.3g}%), {limit}:", *examples, self._by_reason().strip(), cure]
        return InputError("\n".join(filter(None, lines)))
