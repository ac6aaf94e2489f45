"""The few warnings that stand for those of all the networks of a job."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from streambppm._types import State
from streambppm.events import arrays
from streambppm.events.cells import quoted
from streambppm.readers.id_checks import lookalikes
from streambppm.readers.skipped import COMMENTED_EVENT, commented_events_warning
from streambppm.readers.split import SplitLog
from streambppm.runtime.networks.ranking import REFUSALS
from streambppm.storage.networks import read_outcome

_TEXTS_SHOWN = 5


def job_warnings(summary: State, paths: dict[str, Path], logs: dict[str, SplitLog]) -> Iterator[str]:
    yield from _about_the_logs(summary["by"], logs)
    for health in ("failed", *REFUSALS):
        if rows := [row for row in summary["networks"] if row["health"] == health]:
            yield f"{_some([row['network'] for row in rows])}: no result ({health}). {rows[0]['reason']}"
    by_text = defaultdict(list)
    for value, path in paths.items():
        for text in read_outcome(path).get("warnings", []):
            by_text[text].append(value)
    commonest = sorted(by_text.items(), key=lambda item: -len(item[1]))
    yield from (f"{_some(values)}: {text}" for text, values in commonest[:_TEXTS_SHOWN])
    if others := len(commonest[_TEXTS_SHOWN:]):
        yield f"The ranking has {others:,} more, in its column of warnings."


def _about_the_logs(column: str, logs: dict[str, SplitLog]) -> Iterator[str]:
    for log in logs.values():
        if log.rejects.bad:
            rows_read = sum(log.sizes.values()) + log.rejects.count
            yield f"For want of a network, {log.rejects.summary(rows_read)}"
        if source := log.rejects.commented_source:
            yield commented_events_warning(log.rejects.skipped[COMMENTED_EVENT], source)
    sizes = logs["log"].sizes
    if "" in sizes:
        yield (
            f"The rows with no {quoted(column)} were taken for one network. "
            f"To leave them out, give --where {f'{column}!='!r}."
        )
    if pair := lookalikes(arrays.strings(sizes)):
        yield f"{quoted(pair[0])} and {quoted(pair[1])} are two networks. If they are one, spell them alike."
    if "test" in logs and (unknown := sorted(logs["test"].sizes.keys() - sizes.keys())):
        yield f"{_some(unknown)}: only the test log has such rows, so they were not scored."


def _some(values: list[str]) -> str:
    return f"Network {quoted(values[0])}" + (f" and {len(values) - 1:,} more" if len(values) > 1 else "")
