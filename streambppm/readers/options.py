"""What a user may say about how to read a log. Whatever is left out is detected."""

import codecs
import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, fields
from datetime import tzinfo
from numbers import Integral
from typing import TYPE_CHECKING

from streambppm.errors import SettingsError
from streambppm.events.durations import TIME_UNITS
from streambppm.events.instants import check_timezone, zone_named

if TYPE_CHECKING:
    from streambppm.readers.conditions import Condition

DATE_ORDERS = ("dmy", "mdy", "ymd")
DECIMAL_MARKS = (".", ",")
SPREADSHEET_DAYS = "excel"
NO_SEPARATOR = "none"
DOUBLE_COLON = "::"  # the one delimiter of two characters, as in MovieLens
ROLES = ("sender", "receiver", "time")

_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """The keywords of `read_events`, and the network column `by`, checked. Every field is a JSON value."""

    sender: str | int | None = None
    receiver: str | int | None = None
    time: str | int | None = None
    time_unit: str | None = None
    time_format: str | None = None
    timezone: str = "UTC"
    date_order: str | None = None
    decimal_mark: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    receiver_separator: str | None = None
    where: tuple[str, ...] = ()
    skip_incomplete: bool = False
    since: str | None = None
    until: str | None = None
    bipartite: bool | tuple[str, str] = False
    fold_ids: bool = False
    drop_duplicates: bool = False
    keep_stray_times: bool = False
    max_bad_share: float = 0.01
    by: str | int | None = None

    def __post_init__(self) -> None:
        for name in (*ROLES, "sheet", "by"):
            object.__setattr__(self, name, _checked_position(name, getattr(self, name)))
        _check_choice("time_unit", self.time_unit, tuple(TIME_UNITS))
        _check_choice("date_order", self.date_order, DATE_ORDERS)
        _check_choice("decimal_mark", self.decimal_mark, DECIMAL_MARKS)
        _check_choice("header", self.header, (True, False))
        if not isinstance(self.bipartite, bool):
            from streambppm.events.kinds import checked_bipartite

            object.__setattr__(self, "bipartite", checked_bipartite(self.bipartite))
        for name in ("skip_incomplete", "fold_ids", "drop_duplicates", "keep_stray_times"):
            _check_choice(name, getattr(self, name), (True, False))
            object.__setattr__(self, name, bool(getattr(self, name)))
        _check_time_format(self.time_format)
        _check_encoding(self.encoding)
        if self.time_unit and self.time_format:
            raise SettingsError("time_unit is for numbers and time_format for dates. Give only one of them.")
        check_timezone(self.timezone)
        if not isinstance(self.max_bad_share, int | float) or not 0 <= self.max_bad_share <= 1:
            raise SettingsError(
                f"max_bad_share is {self.max_bad_share!r}, but must lie between 0 and 1. For 5%, write 0.05."
            )
        if self.delimiter is not None and str(self.delimiter) != DOUBLE_COLON:
            object.__setattr__(self, "delimiter", _separator("delimiter", self.delimiter))
        if self.receiver_separator is not None and str(self.receiver_separator) != NO_SEPARATOR:
            object.__setattr__(
                self, "receiver_separator", _separator("receiver_separator", self.receiver_separator)
            )
        object.__setattr__(self, "where", () if self.where is None else self.where)
        if not isinstance(self.where, tuple) or self.where or self.has_window:
            self._check_filters()

    def _check_filters(self) -> None:
        """Bring the filters into their stored form. They need Arrow, which `--help` should not load."""
        from streambppm.events.cells import cell_text
        from streambppm.readers.conditions import condition_texts
        from streambppm.readers.times.rule import stated_rule
        from streambppm.readers.times.window import time_window

        object.__setattr__(self, "where", condition_texts(self.where))
        for name in ("since", "until"):
            if (bound := getattr(self, name)) is not None:
                object.__setattr__(self, name, cell_text(bound).strip())
        start, end = time_window(self, stated_rule(self))
        if start >= end:
            raise SettingsError(f"--since is {self.since!r}, which is not before --until at {self.until!r}.")

    @property
    def has_window(self) -> bool:
        return self.since is not None or self.until is not None

    @property
    def conditions(self) -> list["Condition"]:
        from streambppm.readers.conditions import parse_condition

        return list(map(parse_condition, self.where))

    @property
    def stated_columns(self) -> list[str | int]:
        """Every column that an option names."""
        stated = [self.sender, self.receiver, self.time, self.by, *(test.column for test in self.conditions)]
        return [column for column in stated if column is not None]

    @property
    def zone(self) -> tzinfo:
        return zone_named(self.timezone)


# Those that every reader of a log takes. `by` is a keyword of the drivers that can keep networks apart.
READ_KEYWORDS = tuple(field.name for field in fields(ReadOptions) if field.name != "by")


def check_read_options(function: str, options: Iterable[str]) -> None:
    if unknown := sorted(set(options) - set(READ_KEYWORDS)):
        raise SettingsError(
            f"{function} has no setting {unknown[0]!r}. See help(streambppm.{function}) for those it has."
        )


def _checked_position(name: str, value: object) -> str | int | None:
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 1:
        return int(value)
    if value is None or (isinstance(value, str) and value):
        return value
    raise SettingsError(f"{name} is {value!r}. Give a name, or a position counted from 1.")


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value is not None and (not isinstance(value, Hashable) or value not in choices):
        raise SettingsError(f"{name} is {value!r}. Choose from {', '.join(map(repr, choices))}.")


def _check_time_format(value: object) -> None:
    if value is None or str(value) == SPREADSHEET_DAYS:
        return
    codes = re.findall("%(.?)", value.replace("%%", "")) if isinstance(value, str) else []
    if not codes or len(set(codes)) < len(codes) or not set(codes) <= set("aAbBcdfGHIjmMpSuUVwWxXyYzZ"):
        raise SettingsError(
            f"time_format is {value!r}, which is no strptime format. Write it like '%d/%m/%Y %H:%M:%S'."
        )


def _check_encoding(name: str | None) -> None:
    try:
        if name is not None:
            "".encode(codecs.lookup(name).name)  # refuses codecs that are not for text
    except (LookupError, TypeError, ValueError):
        raise SettingsError(
            f"encoding is {name!r}, which is unknown. Write it like utf-8 or cp1252."
        ) from None


def _separator(name: str, value: object) -> str:
    """A separator given as one character or by its name, as that character."""
    separator = _SEPARATOR_NAMES.get(value, value) if isinstance(value, str) else ""
    if len(separator) != 1 or not separator.isascii() or separator.isalnum() or separator in '"\r\n\0':
        raise SettingsError(f"{name} is {value!r}. Give one punctuation mark, 'tab' or 'space'.")
    return separator
