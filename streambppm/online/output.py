"""The engine's output: scored, counted, and handed on as tables."""

import math
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import asdict
from typing import Any

import numpy as np
import pyarrow as pa

from streambppm._types import Floats, Ints, State
from streambppm.evaluation.alerts import KINDS
from streambppm.evaluation.arrival_scores import ArrivalMetrics
from streambppm.evaluation.scores import Columns, WaitMetrics
from streambppm.evaluation.typical_pair import PairErrors
from streambppm.forecasters.table import REFERENCE_MODEL
from streambppm.online import tables
from streambppm.online.grouping import BlockChange
from streambppm.online.lookback import NamedAlert
from streambppm.online.membership import Membership
from streambppm.online.pending import IssuedForecasts
from streambppm.online.settings import Settings

# Takes a table's name and rows that will never change.
TableSink = Callable[[str, pa.Table], None]

RECENT_ALERTS = 1000


def score(metrics: WaitMetrics, issued: IssuedForecasts) -> list[Columns]:
    within = issued.membership.pair_senders == issued.membership.pair_receivers
    return metrics.add(issued.origins, within, issued.waits, issued.actual)


class OutputRecorder:
    """Without a sink, no table is built.

    Attributes:
        counts: By kind of refit (warm_up, refit, recluster, drift, failed) and by "alert:" and kind of alert.
            "forgotten" counts nodes.
    """

    def __init__(self, settings: Settings, sink: TableSink | None) -> None:
        self.scores = WaitMetrics(
            settings.model_names, REFERENCE_MODEL, settings.score_window, settings.forecast_every
        )
        self.log_scores = ArrivalMetrics(settings.model_names, settings.score_window, settings.forecast_every)
        # A wait that is censored at the horizon had no event, even if the next forecast comes later still.
        period = min(settings.forecast_every, math.nextafter(settings.horizon, 0))
        self.pair_errors = PairErrors(settings.model_names, REFERENCE_MODEL, period)
        self.alerts: deque[dict[str, Any]] = deque(maxlen=RECENT_ALERTS)
        self.counts: Counter[str] = Counter()
        self._sink = sink
        self._alert_kinds = KINDS + tables.INCIDENT_KINDS * settings.anomalies

    def _record(self, name: str, build: Callable[..., pa.Table], *arguments: Any) -> None:
        if self._sink is not None:
            self._sink(name, build(*arguments))

    def _record_columns(self, name: str, pieces: Iterable[Columns]) -> None:
        for columns in pieces:
            self._record(name, tables.build, name, columns)

    def _record_rows(self, name: str, rows: list[dict[str, Any]]) -> None:
        if rows:
            self._record(name, tables.from_rows, name, rows)

    def add_resolved(self, issued: IssuedForecasts) -> None:
        self._record("forecasts", tables.forecasts_table, issued, self.scores.models)
        self.pair_errors.add(issued.membership.pair_labels, issued.waits, issued.actual)
        self._record_columns("scores", score(self.scores, issued))

    def add_arrivals(self, times: Floats, log_densities: dict[str, Floats]) -> None:
        self._record_columns("log_scores", self.log_scores.add_arrivals(times, log_densities))

    def add_silences(self, now: float, log_survivals: dict[str, Floats]) -> None:
        self._record_columns("log_scores", self.log_scores.add_silences(now, log_survivals))

    def add_tables(self, rows: dict[str, pa.Table]) -> None:
        for name, table in rows.items():
            if self._sink is not None and len(table):
                self._sink(name, table)

    def add_link_scores(self, closed: list[Columns]) -> None:
        self._record_columns("link_scores", closed)

    def add_memberships(self, since: Floats, nodes: Ints, names: list[str], membership: Membership) -> None:
        if len(nodes):
            self._record("memberships", tables.memberships_table, since, nodes, names, membership)

    def add_forgotten(self, now: float, nodes: pa.Array) -> None:
        """Each gets a row of `memberships` without a block."""
        self.counts["forgotten"] += len(nodes)
        rows = {"since": np.full(len(nodes), now), "node": nodes, "block": pa.nulls(len(nodes), pa.string())}
        self._record_columns("memberships", [rows])

    def add_regrouping(
        self,
        now: float,
        old: Membership | None,
        new: Membership,
        names: list[str],
        changes: list[BlockChange],
    ) -> None:
        """Record every node whose block has another label now."""
        moved = np.arange(len(names))
        if old is not None:
            renumbered = np.array(
                [new.labels.index(label) if label in new.labels else -1 for label in old.labels]
            )
            moved = np.flatnonzero(renumbered[old.blocks[: len(names)]] != new.blocks[: len(names)])
        self.add_memberships(np.full(len(moved), now), moved, names, new)
        self._record_rows("changes", [asdict(change) | {"time": now} for change in changes])

    def add_refit(
        self, now: float, kind: str, membership: Membership, events: int, parameters: dict[str, Columns]
    ) -> None:
        self._record("parameters", tables.parameters_table, now, membership, parameters)
        self._note_refit(time=now, kind=kind, blocks=len(membership.labels), events=events, error=None)

    def add_failure(self, now: float, membership: Membership, error: str) -> None:
        self._note_refit(time=now, kind="failed", blocks=len(membership.labels), events=None, error=error)

    def _note_refit(self, **row: Any) -> None:
        self.counts[row["kind"]] += 1
        self._record_rows("refits", [row])

    def add_alerts(self, alerts: list[NamedAlert], names: list[str], membership: Membership) -> None:
        rows = [
            {
                "time": alert.time,
                "kind": alert.kind,
                "sender_block": membership.labels[membership.pair_senders[alert.pair]],
                "receiver_block": membership.labels[membership.pair_receivers[alert.pair]],
                "strength": alert.strength,
                "observed": alert.observed,
                "expected": alert.expected,
                "senders": [names[node] for node in senders.nodes],
                "receivers": [names[node] for node in receivers.nodes],
                "sender_share": senders.share,
                "receiver_share": receivers.share,
            }
            for _, alert, senders, receivers in sorted(
                alerts, key=lambda each: (each.alert.time, each.rows_seen)
            )
        ]
        self.alerts.extend(rows)
        self.counts.update(f"alert:{row['kind']}" for row in rows)
        self._record_rows("alerts", rows)

    def add_incidents(self, rows: list[State]) -> None:
        self._record_rows("anomalies", rows)

    def alert_counts(self) -> dict[str, int]:
        """For each kind that this run can raise."""
        return {kind: self.counts[f"alert:{kind}"] for kind in self._alert_kinds}

    def state(self) -> State:
        return {
            "scores": self.scores.state(),
            "log_scores": self.log_scores.state(),
            "pair_errors": self.pair_errors.state(),
            "alerts": list(self.alerts),
            "counts": dict(self.counts),
        }

    def restore(self, state: State) -> None:
        self.scores.restore(state["scores"])
        self.log_scores.restore(state["log_scores"])
        self.pair_errors.restore(state["pair_errors"])
        self.alerts.extend(state["alerts"])
        self.counts = Counter(state["counts"])
