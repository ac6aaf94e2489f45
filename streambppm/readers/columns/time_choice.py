"""Finds the time among the columns of a sample, and says when that is a guess."""

import re
from dataclasses import replace

import numpy as np

from streambppm._types import Floats
from streambppm.errors import InputError
from streambppm.events.cells import quoted
from streambppm.events.durations import DAY
from streambppm.readers.columns import naming
from streambppm.readers.columns.naming import NameMatch, TimeRank
from streambppm.readers.columns.sample import NoEventsError, TableSample
from streambppm.readers.options import DATE_ORDERS
from streambppm.readers.times.detection import TimeKind, detect_rule, is_digit_date

# If the best column's `_score` leads by less, the choice is ambiguous.
_MIN_SCORE_LEAD = 0.75
_COMPARED_ROWS = 40
_END_COLUMNS = 100  # in a wider table, a time without a name is looked for only near both ends
_TIME_OF_DAY = re.compile(
    r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([ap]\.?m\.?)?\s*(Z|[+-][\d:]+|[A-Z]{3,4})?", re.IGNORECASE
)
_CALENDAR = {"year": "%Y", "month": "%m", "day": "%d", "hour": "%H", "minute": "%M", "second": "%S"}


def choose_time(sample: TableSample, ids: set[int | None]) -> int:
    """The time column among those that are not `ids`: by name if a name fits, and otherwise by content."""
    free = [at for at in range(sample.width) if at not in ids]
    ranks = {at: rank for at in free if (rank := _rank(sample, at))}
    readable = {at: rank for at, rank in ranks.items() if sample.kind(at)}
    if not any(rank.match == NameMatch.EXACT for rank in readable.values()):
        _refuse_calendar_columns(sample, free)
    unnamed = [at for at in free if at not in ranks and not naming.is_never_time(sample.name(at))]
    unnamed = [at for at in unnamed if min(at, sample.width - 1 - at) < _END_COLUMNS]
    if readable:
        return _by_name(sample, readable, unnamed)
    # A column named `time` is not passed over for just any number.
    least = TimeKind.DAY if ranks else TimeKind.NUMBER
    if candidates := [at for at in unnamed if sample.kind(at) >= least]:
        return _by_content(sample, candidates)
    if not ranks:
        raise _no_times(sample)
    at = min(ranks, key=ranks.__getitem__)
    if not (example := next(filter(None, sample.columns[at]), None)):
        raise NoEventsError(f"The column {sample.label(at)} is empty. Give another with --time.")
    raise NoEventsError(
        f"The times in {sample.label(at)}, like {quoted(example)}, are unreadable. "
        "Give their form with --time-format, or another column with --time."
    )


def with_time_of_day(sample: TableSample, time: int) -> tuple[int, ...]:
    """Join a column of days with the column that holds the time of day."""

    def match(at: int) -> NameMatch | None:
        rank = naming.time_rank(sample.name(at))
        return rank.match if rank else NameMatch.VAGUE if not sample.names and abs(at - time) == 1 else None

    def is_time_of_day(at: int) -> bool:
        return 2 * sum(bool(_TIME_OF_DAY.fullmatch(value)) for value in sample.columns[at]) > len(
            sample.columns[at]
        )

    others = sorted(
        set(range(sample.width)) - {time}, key=lambda at: (match(at) == NameMatch.OTHER, abs(at - time), -at)
    )
    if is_time_of_day(time):
        pairs = [(at, time) for at in others]
    else:
        pairs = [(time, at) for at in others if match(at) is not None and is_time_of_day(at)]
    return next((pair for pair in pairs if sample.kind(*pair) == TimeKind.INSTANT), (time,))


def warning_if_guessed(sample: TableSample, time: tuple[int, ...], ids: set[int]) -> str | None:
    """A warning if the detected time is a guess. Raises InputError if another column could be the time."""
    if len(time) > 1:
        return None
    chosen, name = time[0], sample.name(time[0])
    spare = [at for at in range(sample.width) if at not in (chosen, *ids)]
    guess = f"The time was taken to be {sample.label(chosen)}"
    if rank := _rank(sample, chosen):
        is_vague = rank.match != NameMatch.EXACT or (
            sample.holds_codes(chosen) and any(map(sample.kind, spare[:_END_COLUMNS]))
        )
        if is_vague and sample.kind(chosen) == TimeKind.NUMBER and _has_no_trend(sample, chosen):
            return f"{guess}, though it is in no order. If it is a length or a code, give --time."
        return _time_of_day_warning(sample, chosen, spare)
    rivals = [
        at
        for at in spare[:_END_COLUMNS]
        if (_runs_like_unix_time(sample, at) or _is_dated(sample, at))
        and not (naming.is_never_time(sample.name(at)) or _agree(sample, chosen, at))
    ]
    if _is_dated(sample, chosen):
        if rivals := [at for at in rivals if not sample.even_step(at)]:
            return f"{guess}, and not {sample.label(rivals[0])}. If that is wrong, give --time."
        return _time_of_day_warning(sample, chosen, spare)
    if rivals and not _is_dated(sample, rivals[0]):
        raise _ambiguous(sample, chosen, rivals[0])
    if sample.is_serial(chosen):  # a column with ties that keeps step with it may be the time in another form
        rivals += [
            at for at in spare[:_END_COLUMNS] if sample.is_ordered(at) and not sample.never_repeats(at)
        ]
    if rivals:
        return f"{guess}, and not {sample.label(rivals[0])}. If that is wrong, give --time."
    if naming.is_placeholder(name) and (
        sample.kind(chosen) > TimeKind.NUMBER or not _has_no_trend(sample, chosen)
    ):
        return None
    return f"{guess}. If it is an amount or an id, give --time."


def _rank(sample: TableSample, column: int) -> TimeRank | None:
    name = sample.name(column)
    return naming.time_rank(name, holds_times=sample.kind(column) > TimeKind.NUMBER) if name else None


def _runs_like_unix_time(sample: TableSample, column: int) -> bool:
    return sample.kind(column) == TimeKind.UNIX and sample.is_ordered(column)


def _is_dated(sample: TableSample, column: int) -> bool:
    """Whether a column holds written dates, or days like 20240131 that are unlike the ids beside them."""
    if sample.kind(column) != TimeKind.DAY or sample.holds_dates(column):
        return sample.holds_dates(column)
    beside = [at for at in (column - 1, column + 1) if 0 <= at < sample.width]
    return all(map(is_digit_date, sample.values(column))) and not any(
        sample.jaccard(column, at) for at in beside
    )


def _by_name(sample: TableSample, ranks: dict[int, TimeRank], unnamed: list[int]) -> int:
    """The best named column. Raises InputError if another is as likely and gives other times."""

    def preference(at: int) -> tuple[bool, bool, int, TimeRank]:
        kind = sample.kind(at)
        return (
            kind == TimeKind.NUMBER,
            ranks[at].match == NameMatch.OTHER,
            -min(kind, TimeKind.UNIX),
            ranks[at],
        )

    best, *others = sorted(ranks, key=preference)
    match, is_number = ranks[best].match, sample.kind(best) == TimeKind.NUMBER
    alternatives = [
        at for at in unnamed if (is_number or match == NameMatch.OTHER) and sample.holds_dates(at)
    ]
    alternatives += [at for at in unnamed if is_number and _runs_like_unix_time(sample, at)]
    for at in others if match != NameMatch.EXACT else ():
        is_as_plausible = is_number or sample.kind(at) > TimeKind.NUMBER
        if ranks[at].match < match or (ranks[at].match == match and is_as_plausible):
            alternatives.append(at)
    if differing := [at for at in alternatives if not _agree(sample, best, at)]:
        raise _ambiguous(sample, best, differing[0])
    return best


def _agree(sample: TableSample, one: int, other: int) -> bool:
    """Whether two columns hold the same times, perhaps in two forms or with one cut to the day."""
    kinds = sample.kind(one), sample.kind(other)
    if TimeKind.NUMBER in kinds:
        return False
    gaps = np.abs(_seconds(sample, one) - _seconds(sample, other))
    return bool(
        ((gaps < (2 * DAY if TimeKind.DAY in kinds else 1)).any(axis=0) | np.isnan(gaps).all(axis=0)).all()
    )


def _seconds(sample: TableSample, column: int) -> Floats:
    """The first values under each date order, shape (orders, rows)."""
    values = sample.columns[column][:_COMPARED_ROWS]
    rule, _ = detect_rule(values, sample.options)
    return np.array([list(map(replace(rule, date_order=order).read_value, values)) for order in DATE_ORDERS])


def _by_content(sample: TableSample, candidates: list[int]) -> int:
    dated = [at for at in candidates if _is_dated(sample, at)]
    rivals = dated + [at for at in candidates if dated and _runs_like_unix_time(sample, at)]
    beaten = {at for at in rivals if any(_beats(sample, other, at) for other in rivals[:8] if other != at)}
    scores = {at: _score(sample, at) for at in candidates if at not in beaten or beaten == set(rivals)}
    best, *others = sorted(scores, key=scores.__getitem__, reverse=True)
    if sample.names and sample.kind(best) == TimeKind.NUMBER:
        name = sample.name(best)
        has_real_name = not naming.is_placeholder(name)
        if (has_real_name and _has_no_trend(sample, best)) or (
            (has_real_name or not name) and sample.counts_rows(best)
        ):
            raise _no_times(sample)
    if others and scores[best] - scores[others[0]] < _MIN_SCORE_LEAD:
        raise _ambiguous(sample, best, others[0])
    return best


def _beats(sample: TableSample, one: int, other: int) -> bool:
    """Whether `one` is the time rather than `other`. Each holds dates, or runs like Unix time."""
    kinds = sample.kind(one), sample.kind(other)
    if _agree(sample, one, other):
        return kinds[0] > kinds[1]  # the finer form of one time
    if kinds == (TimeKind.INSTANT, TimeKind.INSTANT):  # a start, and an answer or an end
        delays = _seconds(sample, other) - _seconds(sample, one)
        return bool(
            ((delays >= 0) & (delays < DAY)).any(axis=0).sum() >= 0.9 * np.isfinite(delays).any(axis=0).sum()
        )
    # A number that contradicts the dates beside it is a serial number, if those are a log's dates.
    return kinds == (TimeKind.DAY, TimeKind.UNIX) and (
        sample.is_ordered(one) or bool(sample.even_step(other))
    )


def _score(sample: TableSample, column: int) -> float:
    """How much a column looks like the time.

    Times tend to be large, ordered, seldom repeated, last in the row, and unlike the ids beside them.
    """
    values, kind = sample.numbers(column), sample.kind(column)
    if sample.holds_dates(column):
        return 20.0 + kind
    others = [at for at in range(sample.width) if at != column]
    is_triple, is_last = sample.width == 3, column == sample.width - 1
    # A log may be sorted by its first ids. A later column that is sorted shares their range by chance.
    similarity = sample.jaccard if column >= 2 and sample.is_ordered(column) else sample.id_similarity
    largest_other = max(np.median(numbers) if len(numbers := sample.numbers(at)) else 0 for at in others[:4])
    return float(
        4 * (kind > TimeKind.NUMBER)
        + (2 if is_triple else 3) * sample.is_ordered(column)
        + 2 * len(set(values)) / len(sample.columns[column])
        + (1.5 if is_triple else 0.5) * is_last
        + 1.5 * (np.median(values) > max(10 * largest_other, 1000))
        + 1.5 * (is_triple and bool((values % 1).any()))
        + 1 * (values[0] == 0 and is_last)
        + 2 * max(sample.id_similarity(others[0], at) for at in others[1:3])
        - 4 * max(similarity(column, at) for at in others if abs(at - column) == 1)
        - 5 * sample.is_row_number(column)
    )


def _has_no_trend(sample: TableSample, column: int) -> bool:
    """Whether the values fall about as often as they rise, as amounts do and times seldom do."""
    signs = np.sign(np.diff(sample.numbers(column)))
    return len(signs) >= 20 and bool(abs(signs.sum()) <= 0.25 * np.count_nonzero(signs))


def _time_of_day_warning(sample: TableSample, time: int, spare: list[int]) -> str | None:
    """A warning if the time column holds only days, and an unused column is named like a time of day."""
    clocks = [at for at in spare if naming.is_time_of_day(sample.name(at)) and any(sample.columns[at])]
    if not clocks or (sample.kind(time) != TimeKind.DAY and (_seconds(sample, time) % DAY > 0).any()):
        return None
    joined = quoted(f"{sample.name(time)}+{sample.name(clocks[0])}", 200)
    return (
        f"Only the days in {sample.label(time)} were read. If {sample.label(clocks[0])} holds the time of "
        f"day, give --time {joined} with a --time-format for both."
    )


def _refuse_calendar_columns(sample: TableSample, free: list[int]) -> None:
    """Raise InputError, with the flags to give, if the date is spread over `year`, `month` and the like."""
    found = {sample.name(at).casefold(): sample.name(at) for at in free}
    if "year" in found and not any(sample.holds_dates(at) or sample.kind(at) == TimeKind.UNIX for at in free):
        parts = [part for part in _CALENDAR if part in found]
        raise InputError(
            f"No column holds a whole date. Give --time {'+'.join(found[part] for part in parts)} "
            f"--time-format '{' '.join(_CALENDAR[part] for part in parts)}', or another column with --time."
        )


def _no_times(sample: TableSample) -> NoEventsError:
    return NoEventsError(
        f"No column holds times. Give --time, and --time-format if need be. {sample.listing()}"
    )


def _ambiguous(sample: TableSample, one: int, other: int) -> InputError:
    return InputError(
        f"The time could be {sample.label(one)} or {sample.label(other)}. Say which with --time."
    )
