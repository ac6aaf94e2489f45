"""The run in Prometheus's text format."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import get_args

from streambppm._types import State
from streambppm.runtime.live.problems import CAUSES
from streambppm.runtime.live.shared_state import Health, NotReadyError, SharedState, Status
from streambppm.serve.answers import Answers
from streambppm.serve.served_networks import ServedNetworks

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Sample = tuple[dict[str, str], float | None]
Family = tuple[str, str, list[Sample]]  # name, help, samples

_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
_OF_HEALTH = {
    "events_total": ("events", "Events learned."),
    "self_loops_total": ("self_loops", "Self-loops skipped."),
    "rejected_rows_total": ("rejected", "Rows set aside, late ones included."),
    "late_rows_total": ("late", "Rows set aside for being late."),
    "refits_total": ("refits", "Refits, reclusterings included."),
    "failed_refits_total": ("failed_refits", "Refits that failed and left the fit before in use."),
    "held_rows": ("held", "Rows that are read, but neither learned nor set aside yet."),
    "lateness_seconds": ("lateness", "How long rows are held back to be put in order."),
    "nodes": ("nodes", "Nodes seen."),
    "blocks": ("blocks", "Blocks."),
    "refitting": ("refitting", "1 while answers come from before a refit that is under way."),
    "lag_seconds": ("lag", "How far the model's clock is behind the wall clock."),
    "last_event_timestamp_seconds": ("last_time", "The time of the last event learned."),
    "loop_timestamp_seconds": ("updated_at", "When the loop last came round."),
    "checkpoint_timestamp_seconds": ("checkpoint_at", "When the last checkpoint was finished."),
}
_OF_SOURCE = {
    "backlog_bytes": "Bytes of the file not yet read.",
    "backlog_messages": "Messages not yet read.",
}
_OF_WHOLE = {
    *("status", "degraded", "rejected_rows_total", "held_rows"),
    *("loop_timestamp_seconds", "checkpoint_timestamp_seconds", *_OF_SOURCE),
}


def exposition(served: ServedNetworks, network: str | None) -> str:
    """A figure that does not exist yet is left out."""
    if served.is_about_all(network):
        families = _of_all(served.whole)
    else:
        health = served.state(network).health
        families = _of_health(health)
        with suppress(NotReadyError):
            families += _of_model(served.answers(network))
        if network is not None:
            families = _labelled(families, network)
    return "".join(line + "\n" for family in families for line in _lines(*family))


def _of_health(health: Health) -> list[Family]:
    # Zeros from a run that is still opening its folder would look like a counter's reset.
    return [*_of_state(health), *(_of_run(health) if health.status != "starting" else ())]


def _of_all(shared: SharedState) -> list[Family]:
    """Series without the label `network` are about the source. Scoring every model would take too long."""
    networks = dict(shared.networks or {})
    merged = {
        name: (name, text, samples * (name in _OF_WHOLE)) for name, text, samples in _of_health(shared.health)
    }
    for network, state in networks.items():
        for name, text, samples in _labelled(_of_health(state.health), network):
            merged.setdefault(name, (name, text, []))[2].extend(samples)
    return [*merged.values(), ("networks", "Networks that this process serves.", [({}, len(networks))])]


def _labelled(families: list[Family], network: str) -> list[Family]:
    return [
        (name, text, [({"network": network} | labels, value) for labels, value in samples])
        for name, text, samples in families
    ]


def _of_state(health: Health) -> Iterator[Family]:
    states: list[Sample] = [({"status": status}, status == health.status) for status in get_args(Status)]
    yield "status", "1 for the state that the run is in.", states
    causes = dict.fromkeys([*CAUSES, *health.problems])
    yield "degraded", "1 for each cause that applies.", [({"cause": c}, c in health.problems) for c in causes]


def _of_run(health: Health) -> Iterator[Family]:
    for name, (attribute, text) in _OF_HEALTH.items():
        yield name, text, [({}, getattr(health, attribute))]
    for name, text in _OF_SOURCE.items():
        yield name, text, [({}, health.source.get(name))]
    yield "alerts_total", "Alerts raised.", [({"kind": kind}, n) for kind, n in health.alerts.items()]


def _of_model(answers: Answers) -> Iterator[Family]:
    rolling = answers.scores(rolling=True)
    scores, rankers = rolling["scores"], rolling.get("link_scores", [])
    yield "rmse_seconds", "Rolling RMSE of the wait.", _samples(scores, "total", "model")
    yield "coverage_ratio", "Rolling coverage of the 80% interval.", _samples(scores, "coverage", "model")
    yield "mean_reciprocal_rank", "Rolling, of the receiver.", _samples(rankers, "mrr", "ranker")
    waits = _samples(
        answers.forecasts(quantiles=())["forecasts"], "expected_wait", "sender_block", "receiver_block"
    )
    yield "expected_wait_seconds", "Expected wait for the block pair's next event.", waits


def _samples(rows: Iterable[State], figure: str, *labels: str) -> list[Sample]:
    return [({label: row[label] for label in labels}, row[figure]) for row in rows]


def _lines(name: str, text: str, samples: list[Sample]) -> Iterator[str]:
    name, known = f"streambppm_{name}", [(labels, value) for labels, value in samples if value is not None]
    if known:
        yield f"# HELP {name} {text}"
        yield f"# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in known:
        pairs = ",".join(f'{label}="{word.translate(_ESCAPES)}"' for label, word in labels.items())
        yield f"{name}{{{pairs}}} {value + 0}" if pairs else f"{name} {value + 0}"
