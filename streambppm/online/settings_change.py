"""Settings that change in a running stream: which may, and what the engine keeps across the change.

A change takes effect at a refit. The engine is then built anew from the parts of its state that still hold.
"""

import math
from dataclasses import dataclass, field

from streambppm._types import State
from streambppm.online.output import OutputRecorder
from streambppm.online.pending import PendingForecasts
from streambppm.online.settings import Settings

# These change how forecasts are made, but not what is forecast, so the scores go on.
_KEEP_SCORES = ("window", "recluster_every", "forget_after", "holidays", "links", "anomalies")
# After these the scores start anew, and so does all else that is not in `_ALWAYS_KEPT`.
_RESTART_SCORES = ("pace", "refit_every", "forecast_every", "horizon", "score_window")
CHANGEABLE = (*_KEEP_SCORES, *_RESTART_SCORES)

# The parts of an engine's state, by their path, that no setting in `CHANGEABLE` bears on.
_ALWAYS_KEPT = (
    *[(key,) for key in ("clock", "totals", "nodes", "kinds", "self_loop_nodes", "window")],
    ("settings_changes",),
    ("fitted", "grouping"),
    ("fitted", "at"),
    ("output", "alerts"),
    ("output", "counts"),
    ("last_contacts", "times"),
    ("links", "model"),
    *[("anomalies", key) for key in ("detector", "incidents", "latest_rows")],
)


def differences(old: Settings, new: Settings) -> dict[str, list]:
    """The old and the new value of each setting that differs, as JSON values."""
    before, after = old.to_json(), new.to_json()
    return {name: [before[name], after[name]] for name in before if before[name] != after[name]}


def may_change(name: str, new_value: object) -> bool:
    """A switch can be turned on, but not off: its tables would stop without a word."""
    return name in CHANGEABLE and new_value is not False


def keeps_scores(old: Settings, new: Settings) -> bool:
    return differences(old, new).keys() <= set(_KEEP_SCORES)


def carried_over(old: State, blank: State, *, with_scores: bool) -> State:
    """The state of an engine that has not started, `blank`, with all of `old` that still holds."""
    if with_scores:
        return blank | {key: part for key, part in old.items() if part is not None and key != "settings"}
    for *parents, key in _ALWAYS_KEPT:
        source, target = old, blank
        for parent in parents:
            source, target = source[parent] or {}, target[parent]
        if key in source and target is not None:
            target[key] = source[key]
    return blank


def final_scores(output: OutputRecorder, pending: PendingForecasts) -> State:
    """Record the open forecasts as they stand, and return each model's RMSE and count over all of them."""
    for issued in pending.unresolved():
        output.add_resolved(issued)
    output.scores.close()
    overall = output.scores.overall()
    rows = zip(overall["model"], overall["total"].tolist(), overall["n"].tolist(), strict=True)
    return {model: {"rmse": rmse, "n": count} for model, rmse, count in rows if count}


@dataclass
class SettingsChanges:
    """The change that awaits the next refit, and a record of those before.

    Attributes:
        done: Each has its `time`, the old and new value of its `settings`, and `earlier_scores` if they
            started anew.
        history_start: Events before it had left the window before that was lengthened.
    """

    upcoming: Settings | None = None
    done: list[State] = field(default_factory=list)
    history_start: float = -math.inf

    def finish(self, now: float, old: Settings, earlier_scores: State | None) -> None:
        """Record that the `upcoming` settings have replaced `old`."""
        assert self.upcoming is not None
        changed = differences(old, self.upcoming)
        self.done.append({"time": now, "settings": changed, "earlier_scores": earlier_scores})
        self.upcoming = None

    def summary(self, current: Settings) -> State:
        restarts = [change["time"] for change in self.done if change["earlier_scores"] is not None]
        return {
            "pending_settings": differences(current, self.upcoming) if self.upcoming else {},
            "settings_changes": self.done,
            "scores_since": max(restarts, default=None),
        }

    def state(self) -> State:
        return {
            "upcoming": self.upcoming and self.upcoming.to_json(),
            "done": self.done,
            "history_start": self.history_start,
        }

    @classmethod
    def from_state(cls, state: State) -> "SettingsChanges":
        return cls(
            state["upcoming"] and Settings.of(**state["upcoming"]),
            list(state["done"]),
            state["history_start"],
        )
