"""The engine's settings: checked once, with every duration in seconds."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.events.durations import WEEK, exact_duration, format_duration, parse_duration
from streambppm.events.holiday_dates import Holidays, check_holidays
from streambppm.events.instants import check_timezone
from streambppm.forecasters.table import DEFAULT_MODEL, Timescales, lineup, servable_names
from streambppm.limits import MAX_BLOCKS

METHODS = ("local-search", "spectral", "exhaustive", "vem")
NODE_CHOICES = ("auto", "uniform", "degree")


class _Unset(str):
    """A period's default, which gives way to `pace`. The same text from a user does not."""


DEFAULTS: dict[str, Any] = {
    "n_blocks": "auto",
    "blocks": None,
    "pace": None,
    "refit_every": _Unset("7d"),
    "window": _Unset("8w"),
    "recluster_every": _Unset("4w"),
    "forecast_every": _Unset("1h"),
    "horizon": _Unset("7d"),
    "score_window": _Unset("4w"),
    "forget_after": None,
    "model": DEFAULT_MODEL,
    "method": "local-search",
    "node_choice": "auto",
    "links": False,
    "anomalies": False,
    "undirected": False,
    "bipartite": False,
    "timezone": "UTC",
    "holidays": None,
    "seed": 0,
}
PERIODS = tuple(name for name, value in DEFAULTS.items() if isinstance(value, _Unset))
_ENDLESS = ("window", "recluster_every", "horizon")
# Below this, multiples of a period are not distinct on today's Unix clock.
SHORTEST_PERIOD = 1e-3


def flag_of(name: str) -> str:
    return "--" + {"n_blocks": "blocks", "blocks": "blocks-file"}.get(name, name.replace("_", "-"))


def spell(name: str) -> str:
    """A setting as both the library and the command know it."""
    return f"{name} ({flag_of(name)})"


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`n_blocks` is None where K follows the data. `blocks` maps node ids to known groups.

    The periods are final. `pace` is None unless one was given or chosen; it then scales the snapshot models.
    """

    n_blocks: int | None
    blocks: dict[str, str] | None
    pace: float | None
    refit_every: float
    window: float
    recluster_every: float
    forecast_every: float
    horizon: float
    score_window: float
    forget_after: float | None
    model: str
    method: str
    node_choice: str
    links: bool
    anomalies: bool
    undirected: bool
    bipartite: bool | tuple[str, str]
    timezone: str
    holidays: Holidays | None
    seed: int

    @classmethod
    def of(cls, **given: Any) -> "Settings":
        """Check settings as users write them, and fill in the defaults."""
        if unknown := sorted(given.keys() - DEFAULTS.keys()):
            raise SettingsError(
                f"There is no setting {unknown[0]!r}. The settings are {', '.join(DEFAULTS)}."
            )
        values = DEFAULTS | given | _periods(given)
        if values["window"] < values["refit_every"]:
            window, period = format_duration(values["window"]), format_duration(values["refit_every"])
            raise SettingsError(
                f"{spell('window')} is {window}, shorter than {spell('refit_every')} at {period}, "
                "so events would go unread. Lengthen the window."
            )
        values["forget_after"] = _forget_after(values["forget_after"], values["window"])
        for name, choices in (
            ("model", servable_names()),
            ("method", METHODS),
            ("node_choice", NODE_CHOICES),
        ):
            check_choice(name, values[name], choices)
        for name in ("links", "anomalies", "undirected"):
            check_choice(name, values[name], (False, True))
            values[name] = bool(values[name])
        check_timezone(values["timezone"])
        values["holidays"] = check_holidays(values["holidays"])
        values["seed"] = check_seed(values["seed"])
        values["blocks"] = _known_blocks(values["blocks"])
        if values["bipartite"] is not False:
            values |= _two_kinds(values)
        values["n_blocks"] = _count_blocks(check_n_blocks(values["n_blocks"]), values["blocks"])
        return cls(**values)

    @property
    def timescales(self) -> Timescales:
        return Timescales(
            self.horizon, self.forecast_every, self.refit_every, self.timezone, self.holidays, self.pace
        )

    @property
    def model_names(self) -> list[str]:
        """The served model comes first."""
        return list(lineup(self.model, self.pace))

    def to_json(self) -> State:
        """JSON values that `of` takes back."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {name: "all" for name in _ENDLESS if math.isinf(values[name])}
        if isinstance(self.holidays, tuple):
            values["holidays"] = list(self.holidays)
        return values | {"n_blocks": self.n_blocks or "auto"}


def given_periods(settings: Mapping[str, Any]) -> dict[str, float]:
    """The periods that a user has set, in seconds."""
    return {
        name: parse_duration(settings[name], spell(name), endless=name in _ENDLESS)
        for name in PERIODS
        if name in settings and not is_unset(settings[name])
    }


def check_without_periods(settings: Mapping[str, Any]) -> Settings:
    """Check settings whose missing periods are yet to be chosen, and so cannot conflict."""
    window = given_periods(settings).get("window")
    pace = settings.get("pace") or min(max(window or WEEK, 1.0), WEEK)
    checked = Settings.of(**{**settings, "pace": pace, "forget_after": None})
    return replace(checked, forget_after=_forget_after(settings.get("forget_after"), window or 0.0))


def is_unset(value: object) -> bool:
    return isinstance(value, _Unset)


def _periods(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The pace and the six periods. Those not given are to the pace as their defaults are to a week."""
    pace = None if settings.get("pace") is None else parse_duration(settings["pace"], spell("pace"))
    given = given_periods(settings)
    periods = {name: (pace or WEEK) * parse_duration(DEFAULTS[name], name) / WEEK for name in PERIODS} | given
    if pace is not None and "window" not in given:
        periods["window"] = max(periods["window"], periods["refit_every"])
    for name, seconds in periods.items():
        if seconds < SHORTEST_PERIOD:
            cure = "" if name in given else f" Lengthen {spell('pace')}, or set it yourself."
            raise SettingsError(f"{spell(name)} must be at least 1ms.{cure}")
    return {"pace": pace, **periods}


def _forget_after(value: Any, window: float) -> float | None:
    """In seconds, or None for never."""
    seconds = math.inf if value is None else parse_duration(value, spell("forget_after"), endless=True)
    if seconds < window:
        reach = "all" if math.isinf(window) else format_duration(window)
        raise SettingsError(
            f"{spell('forget_after')} is {format_duration(seconds)}, shorter than {spell('window')}, which "
            f"is {reach}. Refits need the nodes of all events in the window, so lengthen it, or give "
            f"--window {exact_duration(seconds)}."
        )
    return None if math.isinf(seconds) else seconds


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if not isinstance(value, Hashable) or value not in choices:
        raise SettingsError(f"{spell(name)} is {value!r}. Choose one of {', '.join(map(str, choices))}.")


def check_seed(seed: object) -> int:
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise SettingsError(f"{spell('seed')} is {seed!r}. Give a whole number, 0 or more.")
    return int(seed)


def check_n_blocks(value: object) -> int | None:
    """The number of blocks, or None for `auto`."""
    if isinstance(value, str) and value == "auto":
        return None
    count = int(value) if isinstance(value, str) and value.isdecimal() and len(value) < 20 else value
    if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= MAX_BLOCKS:
        raise SettingsError(
            f"{spell('n_blocks')} is {value!r}. Give a whole number from 1 to {MAX_BLOCKS}, or auto."
        )
    return int(count)


def _node_block_pairs(blocks: Any) -> list[tuple[Any, Any]]:
    """The rows of a mapping, a Series, or a table with the columns `node` and `block`. Otherwise none."""
    if not hasattr(blocks, "columns"):
        return list(blocks.items()) if callable(getattr(blocks, "items", None)) else []
    if not {"node", "block"} <= set(getattr(blocks, "column_names", None) or blocks.columns):
        return []
    columns = (blocks[name] for name in ("node", "block"))
    return list(zip(*(getattr(column, "to_pylist", column.__iter__)() for column in columns), strict=True))


def _known_blocks(blocks: object) -> dict[str, str] | None:
    if blocks is None:
        return None
    from streambppm.events.ids import node_id

    if not (pairs := _node_block_pairs(blocks)):
        raise SettingsError(
            "blocks must map nodes to their groups, like {'ann': 'sales'}, or be a table with the columns "
            "node and block. For a count, use n_blocks."
        )
    try:
        return {node_id(node): node_id(block) for node, block in pairs}
    except InputError as error:
        raise SettingsError(f"blocks holds a node or group that cannot be used: {error}") from None


def _two_kinds(values: dict[str, Any]) -> dict[str, Any]:
    """`bipartite` checked, and the known groups split so that none has both kinds of node."""
    from streambppm.events.kinds import checked_bipartite
    from streambppm.online.two_kinds import split_by_kind

    if not (bipartite := checked_bipartite(values["bipartite"])):
        return {"bipartite": False}
    if values["undirected"]:
        raise SettingsError(
            f"With {spell('bipartite')} every event goes from one kind of node to the other, so each block "
            f"pair has one process already. Leave out {spell('undirected')}."
        )
    if values["blocks"] is None and check_n_blocks(values["n_blocks"]) == 1:
        raise SettingsError(
            f"With {spell('bipartite')}, {spell('n_blocks')} counts the blocks of both kinds of node, and "
            "each kind needs one. Give 2 or more, or auto."
        )
    return {
        "bipartite": bipartite,
        "blocks": values["blocks"] and split_by_kind(values["blocks"]),
    }


def _count_blocks(asked: int | None, blocks: dict[str, str] | None) -> int | None:
    if blocks is None:
        return asked
    count = len(set(blocks.values()))
    if count > MAX_BLOCKS:
        raise SettingsError(
            f"{spell('blocks')} names {count:,} groups, and the limit is {MAX_BLOCKS}. Merge some."
        )
    if asked not in (None, count):
        raise SettingsError(
            f"{spell('n_blocks')} is {asked}, but {spell('blocks')} names {count} groups. Drop one."
        )
    return count
