"""What the name of a column says about its role."""

import re
import unicodedata
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from streambppm.errors import InputError
from streambppm.events.cells import quoted
from streambppm.readers.options import ROLES, ReadOptions


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


def _pairs(text: str) -> list[tuple[str, ...]]:
    return [tuple(pair.split("/")) for pair in text.split()]


# Sender and receiver, the likeliest first. Names that belong together beat those that do not, so that
# `from` and `to` are chosen even where a column `source` says which system wrote the row.
_PAIRS = _pairs(
    "sender/receiver sender/recipient sender/recipients sender/receivers caller/callee calling/called "
    "payer/payee debtor/creditor originator/beneficiary src/dst src/dest src/tgt source/target from/to "
    "source/destination source/dest origin/destination orig/resp author/recipient actor/target ego/alter "
    "follower/followee absender/empfanger von/an von/nach expediteur/destinataire remitente/destinatario "
    "origen/destino mittente/destinatario remitter/beneficiary originating/terminating "
    "ani/dnis anum/bnum passer/receiver"
)
_SENDERS, _RECEIVERS = (tuple(dict.fromkeys(pair[side] for pair in _PAIRS)) for side in (0, 1))
_WEAK_PAIRS = _pairs(  # these mean something only together
    "start/end pickup/dropoff pu/do departure/arrival departure/return subject/object head/tail "
    "who/whom u/v u/i i/j 1/2 a/b"
)
# Two parties of which neither is plainly the sender.
_PEERS = _pairs("buyer/seller lender/borrower home/away winner/loser white/black client/server")
_DIRECTED = {*product(_SENDERS, _RECEIVERS), *_WEAK_PAIRS}
_ROLE_WORDS = {word for pair in (*_DIRECTED, *_PEERS) for word in pair if len(word) > 1}
# With these, a pair like `src_port` and `dst_port` describes the nodes and does not name them.
_ATTRIBUTES = _words(
    "port x y z lat lon lng latitude longitude type kind country bytes goals points time date"
)
_PLACE_WORDS = _words("station location airport place zone")
_ID_WORDS = _PLACE_WORDS + _words(
    "id node user name address addr email mail e account number no ip h person vertex member phone "
    "screen username userid nodeid key host party wallet msisdn acct entity"
)
_UNITS = {
    word: unit
    for unit, words in {
        "ns": "ns nanos nanoseconds",
        "us": "us micros microseconds",
        "ms": "ms millis milliseconds msec",
        "s": "s sec secs seconds",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "day days",
    }.items()
    for word in words.split()
}
_DATE_WORDS = _words("date datetime datum fecha data")
_EXACT_TIMES = _words(
    "timestamp time ts t datetime eventtime unixtime epoch unix when moment stamp sent created createdat "
    "start date zeitstempel zeit uhrzeit datum heure fecha hora"
)
_START_WORDS = _words("start started starttime begin began setup sent pickup departure event")
_TIME_WORDS = (*_EXACT_TIMES, "at", "step", *(word for word in _UNITS if len(word) > 2))
_TIME_OF_DAY_WORDS = _words("time hour hr zeit uhrzeit heure hora")
# Words for a time that is not the event's own: its end, or when its row was handled.
_OTHER_TIME_WORDS = _words(
    "end ended endtime stop stoptime finish finished dropoff arrival return answer answered closed completed "
    "received delivered read due expires ingest ingested ingestion export exported import imported "
    "load loaded inserted processed updated modified deleted"
)
_MEASURES = _words("weight count amount size length duration rating score price total fee balance index")
_NEVER_TIMES = (
    *_MEASURES,
    *_PLACE_WORDS,
    *_words("value id number no ref name bytes birth dob lat lng lon"),
    *_words("elapsed latency response talk wait hold ring travel"),
)
_NEVER_IDS = (*_MEASURES, *_words("unnamed direction status currency subject"))
_PLACEHOLDER = re.compile(r"\W*(_?[a-z]|col(umn)?|field|var)?[ _.]?\d*\W*", re.IGNORECASE)


class NameMatch(IntEnum):
    """How surely a name is that of the event's time, the surest first."""

    EXACT = 0  # timestamp
    START = 1  # start_time
    VAGUE = 2  # call_time
    OTHER = 3  # end_time


class TimeRank(NamedTuple):
    """Sorts names from the likeliest time column down. `word_rank` is the place in the list of time words."""

    match: NameMatch
    word_rank: int


@lru_cache(maxsize=1 << 15)
def words_of(name: str) -> tuple[str, ...]:
    """The words of a name, in lower case and without accents.

    >>> words_of("FromNodeID"), words_of(" Empfänger_2")
    (('from', 'node', 'id'), ('empfanger', '2'))
    """
    plain = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name[:200]))
    return tuple(re.findall(r"[^\W\d_]+|\d+", re.sub("(?<=[a-z])(?=[A-Z])", " ", plain).lower()))


def _stem(name: str) -> str:
    """A name without the words that any id column may carry: `from_user_id` and `fromid` give `from`."""
    stem = "".join(word for word in words_of(name) if word not in _ID_WORDS)
    return re.sub("(?<=..)(node|user)?(id|name|address)?$", "", stem)


def named_ids(names: Sequence[str]) -> tuple[int | None, int | None]:
    """The positions of the sender and the receiver, as far as their names tell."""
    by_stem: dict[str, list[int]] = {}
    for at in sorted(range(len(names)), key=lambda at: _id_preference(names[at])):
        if words_of(names[at]) != ("start",):  # alone, it is a time
            for stem in {_stem(names[at]), _stem(names[at].partition(".")[2])}:  # also within a JSON envelope
                by_stem.setdefault(stem, []).append(at)
    for sender, receiver in (*_PAIRS, *product(_SENDERS, _RECEIVERS), *_WEAK_PAIRS):
        pairs = product(by_stem.get(sender, [])[:10], by_stem.get(receiver, [])[:10])
        if found := [(one, other) for one, other in pairs if one != other]:
            return min(found, key=lambda pair: _id_words(names[pair[0]]) != _id_words(names[pair[1]]))
    senders, receivers = (
        [by_stem[word][0] for word in words if word in by_stem] for words in (_SENDERS, _RECEIVERS)
    )
    return next(iter(senders), None), next(iter(receivers), None)


def _differing_words(one: str, other: str) -> tuple[str, str] | None:
    """The two words in which names like `source_forum` and `target_forum` differ, if the rest is alike."""
    ours, theirs = words_of(one), words_of(other)
    if len(ours) != len(theirs) or not set(ours).isdisjoint(_ATTRIBUTES):
        return None
    differing = [pair for pair in zip(ours, theirs, strict=True) if pair[0] != pair[1]]
    return differing[0] if len(differing) == 1 else None


def role_order(one: str, other: str) -> int:
    """1 if two names are a sender's and a receiver's, -1 if the reverse, and 0 if they do not tell.

    >>> role_order("TARGET_FORUM", "SOURCE_FORUM"), role_order("src_port", "dst_port")
    (-1, 0)
    """
    words = _differing_words(one, other)
    if words is None or is_placeholder(one):
        return 0
    return (words in _DIRECTED) - (words[::-1] in _DIRECTED)


def are_counterparts(one: str, other: str) -> bool:
    """Whether two names are those of the two parties to a contact, in either order."""
    words = _differing_words(one, other)
    return bool(role_order(one, other)) or (words is not None and (words in _PEERS or words[::-1] in _PEERS))


def are_mismatched(sender: str, receiver: str) -> bool:
    """Whether two names have their roles but are no usual pair, like `calling_number` and `dest_node`."""
    pair = _stem(sender), _stem(receiver)
    return pair in _DIRECTED and pair not in _PAIRS + _WEAK_PAIRS


def in_order(names: Sequence[str] | None, left: int, right: int) -> tuple[int, int]:
    """Two columns as the sender and the receiver: the left one first, unless their names say otherwise."""
    return (right, left) if names and role_order(names[left], names[right]) < 0 else (left, right)


def has_role_word(name: str) -> bool:
    return not _ROLE_WORDS.isdisjoint(words_of(name))


def _id_preference(name: str) -> tuple[bool, bool, bool]:
    """A sort key: a bare `sender` is best, and names and IP addresses, which nodes may share, are worst."""
    words = words_of(name)
    return len(words) > 1, "ip" in words, "name" in words


def _id_words(name: str) -> set[str]:
    return set(words_of(name)).intersection(_ID_WORDS)


def time_rank(name: str, *, holds_times: bool = False) -> TimeRank | None:
    """How well a name suits the time column, the lowest best. None if it says nothing of time.

    A word like `departure` may name a place too, so it counts only if the column `holds_times`.
    """
    words = words_of(name)
    if "".join(words) in _EXACT_TIMES:
        return TimeRank(NameMatch.EXACT, _EXACT_TIMES.index("".join(words)))
    places = [_TIME_WORDS.index(word) for word in words if word in _TIME_WORDS]
    is_start, is_other = (not set(words).isdisjoint(kind) for kind in (_START_WORDS, _OTHER_TIME_WORDS))
    if not (places or (holds_times and (is_start or is_other))) or is_never_time(name):
        return None
    if not holds_times and set(words).isdisjoint({*_TIME_WORDS, *_UNITS} - {"start"}):
        is_start = False  # `start_x` and `start_frame` are no match for `start_time`
    return TimeRank(
        NameMatch.OTHER if is_other else NameMatch.START if is_start else NameMatch.VAGUE,
        min(places, default=0),
    )


def is_time_of_day(name: str) -> bool:
    rank = time_rank(name)
    return (
        rank is not None
        and rank.match != NameMatch.OTHER
        and not set(words_of(name)).isdisjoint(_TIME_OF_DAY_WORDS)
    )


def is_placeholder(name: str) -> bool:
    """Whether a name says nothing, like `V1`, `col2` or none at all."""
    return bool(_PLACEHOLDER.fullmatch(name[:200]))


def is_vague_role(name: str) -> bool:
    """Whether a name may as well be that of a channel or of a label to predict."""
    return words_of(name) in (("source",), ("origin",), ("target",))


def is_never_time(name: str) -> bool:
    return any(word in _NEVER_TIMES for word in words_of(name))


def is_never_id(name: str) -> bool:
    return any(word in _NEVER_IDS for word in words_of(name))


def named_unit(name: str) -> str | None:
    """The unit in a name like `time_ms`, or "date" for a name like `Date`."""
    words = words_of(name)
    units = [_UNITS[word] for word in words if word in _UNITS]
    if units and "of" not in words:  # `time of day` is not in days
        return units[0]
    return "date" if set(words) & set(_DATE_WORDS) else None


def is_header(cells: Sequence[str], options: ReadOptions) -> bool:
    """Whether a row names at least two of the three columns."""
    stated = [getattr(options, role) for role in ROLES]
    if cells and cells[0].lstrip().startswith("{"):  # a piece of JSON
        return False
    has_time = any(time_rank(cell) is not None for cell in cells)
    found = [at is not None and (has_time or len(_stem(cells[at])) > 1) for at in named_ids(cells)] + [
        has_time
    ]
    named = [isinstance(name, str) and _find(name, cells) is not None for name in stated]
    return sum(by_word or by_flag for by_word, by_flag in zip(found, named, strict=True)) >= 2


def stated_columns(
    names: Sequence[str] | None, width: int, options: ReadOptions
) -> tuple[int | None, int | None, tuple[int, ...]]:
    """The positions that the options give for sender, receiver and time, which may be `date+clock`."""
    sender, receiver = (
        None if column is None else _stated(role, column, names, width)
        for role, column in (("sender", options.sender), ("receiver", options.receiver))
    )
    parts: Sequence[str | int] = [] if options.time is None else [options.time]
    if isinstance(options.time, str) and _find(options.time, names or ()) is None:
        parts = options.time.split("+")
    time = tuple(_stated("time", part, names, width) for part in parts)
    given = [at for at in (sender, receiver, *time) if at is not None]
    if len(set(given)) < len(given):
        raise InputError("--sender, --receiver and --time must name three different columns.")
    return sender, receiver, time


def tested_columns(names: Sequence[str] | None, width: int, options: ReadOptions) -> tuple[int, ...]:
    """The position of the column that each condition of `where` tests."""
    return tuple(_stated("where", condition.column, names, width) for condition in options.conditions)


def by_column(names: Sequence[str] | None, width: int, options: ReadOptions) -> int | None:
    """The position of the column that `--by` names."""
    return None if options.by is None else _stated("by", options.by, names, width)


def _stated(role: str, column: str | int, names: Sequence[str] | None, width: int) -> int:
    """The position of the column that an option gives by name or by number."""
    if isinstance(column, str) and names and (position := _find(column, names)) is not None:
        return position
    if str(column).isdecimal() and len(str(column)) < 10 and 1 <= int(column) <= width:
        return int(column) - 1
    verb = "tests" if role == "where" else "is"
    raise InputError(f"--{role} {verb} {column!r}, but there is no such column. {list_columns(names, width)}")


def _find(column: str, names: Sequence[str]) -> int | None:
    if column in names:
        return names.index(column)
    folded = [name.strip().casefold() for name in names]
    return folded.index(column.strip().casefold()) if column.strip().casefold() in folded else None


def list_columns(names: Sequence[str] | None, width: int) -> str:
    if not names:
        return f"There is no header, and the columns are numbered 1 to {width}."
    return f"The columns are {', '.join(map(quoted, names[:20]))}{', ...' if len(names) > 20 else ''}."
