"""Resolves a run's settings from the options given at this start and those stored in its folder."""

import logging
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from streambppm._types import State
from streambppm.errors import SettingsError
from streambppm.events.durations import format_duration, parse_duration
from streambppm.online.settings import DEFAULTS, PERIODS, Settings, spell
from streambppm.online.settings_change import may_change
from streambppm.readers.options import ReadOptions
from streambppm.runtime.live.options import LIVE_DEFAULTS, LiveOptions
from streambppm.runtime.options import split_options, with_blocks_read
from streambppm.sources.opening import STDIN, identities, is_kafka

_FINISHED_LOG_OPTIONS = ("sheet", "max_bad_share")
_READ_OPTIONS = [each.name for each in fields(ReadOptions) if each.name not in _FINISHED_LOG_OPTIONS]
_FILE_OPTIONS = ("delimiter", "header", "encoding")
_TIME_OPTIONS = ("time_unit", "time_format")

_log = logging.getLogger("streambppm")


@dataclass(frozen=True)
class PastRun:
    """What a folder holds, as far as a plan depends on it.

    Attributes:
        stored: Its checkpoint, whose `driver` has the state of the live loop or the replay.
        settings: The engine's settings that were last asked for.
        has_history: Whether it has any rows, or had before a rewind.
        is_fallback: The checkpoint is an older one, because the newest is damaged.
    """

    stored: State
    settings: State
    has_history: bool
    is_fallback: bool = False

    @classmethod
    def of(cls, checkpoint: State, is_fallback: bool) -> "PastRun":
        engine, loop_state = checkpoint["engine"], checkpoint["driver"]
        has_history = (
            engine["totals"]["events"]
            or loop_state["held"]
            or any(reading.get("was_rewound") for reading in loop_state["feed"]["readings"][:1])
        )
        settings = engine["settings_changes"]["upcoming"] or engine["settings"]
        return cls(checkpoint, settings, bool(has_history), is_fallback)


@dataclass(frozen=True)
class RunPlan:
    """The resolved settings of one start of a run.

    Attributes:
        settings: The engine's, from its next refit on if the stored ones differ.
        identities: The source's canonical names.
        stored: The checkpoint to resume from, or None for a new run.
        is_same_source: Whether the checkpoint's position applies to this source.
        new_source: Whether the command has --new-source.
        is_read_anew: Whether the stored run gets another source or other reading options.
        is_changed: Whether anything differs from the stored run.
        is_fallback: As in `PastRun`.
        confirmed: The settings that may change and that the command gives with --change-settings, in JSON.
        network_blocks: The known groups of each network, from a blocks file with the network column.
    """

    settings: Settings
    read_options: ReadOptions
    live_options: LiveOptions
    identities: list[str]
    stored: State | None = None
    is_same_source: bool = False
    new_source: bool = False
    is_read_anew: bool = False
    is_changed: bool = False
    is_fallback: bool = False
    confirmed: State = field(default_factory=dict)
    network_blocks: State | None = None

    @property
    def loop_state(self) -> State:
        """What the live loop or the replay stored beside the engine. It is empty for a new run."""
        return self.stored["driver"] if self.stored else {}

    @property
    def replayed(self) -> State:
        """Describes the input of the replay that the run continues, and is empty if there was none."""
        return self.loop_state.get("read", {})


def refuse_unknown(options: dict[str, Any]) -> None:
    known = list(dict.fromkeys([*LIVE_DEFAULTS, *DEFAULTS, *_READ_OPTIONS]))
    if unknown := [name for name in options if name not in known]:
        raise SettingsError(f"run has no option {unknown[0]!r}. Its settings are {', '.join(known)}.")


def fresh_plan(source: str, folder: Path, given: dict[str, Any], new_source: bool) -> RunPlan:
    settings, read_options = split_options(
        {name: value for name, value in given.items() if name not in (*LIVE_DEFAULTS, "by")}
    )
    read_options = replace(read_options, by=given.get("by"))
    live_options = LiveOptions.of(**_select(given, LIVE_DEFAULTS))
    return RunPlan(settings, read_options, live_options, identities(source, folder), new_source=new_source)


def resumed_plan(
    source: str, folder: Path, given: dict[str, Any], past: PastRun, new_source: bool, is_confirmed: bool
) -> RunPlan:
    """Refuses options that conflict with the stored run, unless it has no events yet and can start anew."""
    try:
        return _merged_plan(source, folder, given, past, new_source, is_confirmed)
    except SettingsError:
        if past.has_history:
            raise
    plan = fresh_plan(source, folder, given, new_source)
    _log.info("The run in %s had no events yet, so it starts anew.", folder)
    return plan


def _merged_plan(
    source: str, folder: Path, given: dict[str, Any], past: PastRun, new_source: bool, is_confirmed: bool
) -> RunPlan:
    loop_state, names = past.stored["driver"], identities(source, folder)
    if given.get("by") is not None and loop_state["reading"].get("by") is None:
        raise SettingsError(
            f"{folder} holds a run of one network. Leave out --by, choose another folder, or add --overwrite."
        )
    last = loop_state.get("source", {})
    is_named_again = bool(last) and not set(names).isdisjoint(last["identities"])
    # A restart with --new-source still in the command resumes from the stored position. That cannot hold
    # for pipes, which all have the same name.
    is_restart = is_named_again and last["is_called_new"] and names != [STDIN]
    is_same_source = bool(last) and (is_restart or not new_source)
    if is_same_source and not is_named_again:
        raise SettingsError(
            f"{folder} reads the source {last['identities'][0]}, not {names[0]}. "
            "Name that source, or add --new-source to go on with this one."
        )
    may_read_anew = not is_same_source or is_confirmed or _cannot_read(loop_state["feed"])
    read_options, reading_conflicts = _merged_reading(source, given, loop_state, is_same_source)
    settings, conflicts = merged_settings(given, past.settings, read_options)
    # A run without events has nothing to carry over, and starts anew.
    may_apply = is_confirmed and past.has_history
    fixed = {name: text for name, text in conflicts.items() if not may_change(name, getattr(settings, name))}
    if refused := (fixed if may_apply else conflicts) | ({} if may_read_anew else reading_conflicts):
        cure = "choose another folder, or add --overwrite" if fixed else "or add --change-settings"
        raise SettingsError(
            f"{folder} holds a run with other settings: {'; '.join(refused.values())}. "
            f"Leave those flags out to go on with it, {cure}."
        )
    live_options = LiveOptions.of(**loop_state["conduct"] | _select(given, LIVE_DEFAULTS))
    is_read_anew = not is_same_source or bool(reading_conflicts)
    is_changed = is_read_anew or bool(conflicts) or live_options != LiveOptions.of(**loop_state["conduct"])
    return RunPlan(
        settings,
        read_options,
        live_options,
        names,
        past.stored,
        is_same_source,
        new_source,
        is_read_anew,
        is_changed,
        past.is_fallback,
        {
            name: value
            for name, value in _select(settings.to_json(), given).items()
            if is_confirmed and may_change(name, value)
        },
    )


def _merged_reading(
    source: str, given: State, loop_state: State, is_same_source: bool
) -> tuple[ReadOptions, dict[str, str]]:
    """The read options that the command asks for, and how they differ from the stored ones."""
    asked = _select(given, _READ_OPTIONS)
    old = _select(asdict(ReadOptions(**loop_state["reading"])), _READ_OPTIONS)
    conflicts = _conflicts(old, asdict(ReadOptions(**asked)), asked)
    if is_same_source and not conflicts:
        return ReadOptions(**old), {}
    return ReadOptions(**_inherited(old, loop_state["read"], source, asked) | asked), conflicts


def merged_settings(given: State, before: State, reading: ReadOptions) -> tuple[Settings, dict[str, str]]:
    """The settings that the command asks for, and how they differ from those that were last asked for."""
    old = Settings.of(**before).to_json()
    asked = with_blocks_read(_select(given, DEFAULTS), reading)
    base = old | ({"n_blocks": "auto"} if asked.get("blocks") is not None else {})
    if asked.get("pace") is not None and parse_duration(asked["pace"], spell("pace")) != old["pace"]:
        base = {name: value for name, value in base.items() if name not in PERIODS}
    settings = Settings.of(**base | asked)
    return settings, _conflicts(old, settings.to_json(), asked)


def _cannot_read(feed: State) -> bool:
    """Whether the stored reading options fail on the source's latest rows, or have never read one."""
    reading = feed["readings"][0]
    return bool(feed.get("is_unreadable")) or not (reading["has_read"] or reading.get("was_rewound"))


def _inherited(old: State, replayed: State, source: str, asked: State) -> State:
    """The old read options, given or detected, as far as they apply to this source and these flags."""
    dropped = [
        *(_FILE_OPTIONS if is_kafka(source) else ()),
        *(_TIME_OPTIONS if _select(asked, _TIME_OPTIONS) else ()),
    ]
    found = replayed["input"]["sources"][-1].get("date_order") if "input" in replayed else None
    kept = {name: value for name, value in old.items() if name not in dropped}
    return kept | {"date_order": old["date_order"] or found}


def _conflicts(old: State, new: State, asked: State) -> dict[str, str]:
    return {
        name: f"{spell(name)} lists other groups than it did"
        if name == "blocks"
        else f"{spell(name)} is {_shown(name, old[name])} there, not {_shown(name, new[name])}"
        for name in asked
        if (old[name] != new[name] if name == "blocks" else str(old[name]) != str(new[name]))
    }


def _shown(name: str, value: object) -> str:
    if value is None:
        return "unset" if name in DEFAULTS else "detected"
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, tuple | list):
        return f"a list of {len(value)}" if len(value) > 4 else " and ".join(value) or "not set"
    return format_duration(value) if isinstance(value, float) else str(value)


def _select(values: State, names: Any) -> State:
    return {name: value for name, value in values.items() if name in names}
