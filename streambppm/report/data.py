"""The run or fit that a report is about. Tables are read when they are first needed."""

import math
import re
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streambppm._types import Bools, Floats, Ints
from streambppm.events.batch import EventArrays
from streambppm.report.files import ParquetTable, seconds
from streambppm.report.memberships import MembershipHistory, read_memberships, read_recent_events
from streambppm.report.wording import PairFormat, TimeFormat, short_labels
from streambppm.storage.summary import read_summary


class ReportData:
    """What the sections read: a folder's summary, its tables, and values derived from them.

    Attributes:
        model: The served forecaster, or for a fit the name of its point process.
        start, end: The span of the run in Unix seconds.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.summary = summary = read_summary(folder)
        self.settings = summary["settings"]
        self.model: str = summary["model"]
        self.is_fit = summary.get("kind") == "fit"
        self.undirected: bool = self.settings["undirected"]
        self.bipartite = "sides" in summary
        self.end: float = summary.get("clock") or summary["last_time"] or 0.0
        self.start: float = summary["first_time"] if summary["events"] else self.end
        self.time_format = TimeFormat.of(self.start, self.end, self.settings["timezone"])
        self.pair_format = PairFormat(self.undirected)

        self.forecasts = ParquetTable(folder / "forecasts", "origin")
        self.scores = ParquetTable(folder / "scores", "time")
        self.log_scores = ParquetTable(folder / "log_scores", "time")
        self.link_scores = ParquetTable(folder / "link_scores", "time")
        self.refits = ParquetTable(folder / "refits", "time")
        self.alerts = ParquetTable(folder / "alerts", "time")
        self.changes = ParquetTable(folder / "changes", "time")
        self.contacts = ParquetTable(folder / "contacts", "origin")
        self.estimates = ParquetTable(folder / "parameters", "fitted_at")
        self.rhythm = ParquetTable(folder / "rhythm", None)
        self.influence = ParquetTable(folder / "influence", None)
        self.timers = ParquetTable(folder / "timers", None)

    def duration(self, setting: str) -> float:
        """A setting in seconds. Infinite if it is "all" or, as in a fit, absent."""
        value = self.settings.get(setting, "all")
        return math.inf if value == "all" else value

    def matrix(self, rows: pa.Table, values: Floats) -> Floats:
        """One value for each row of a table of block pairs, laid out by sender and receiver."""
        senders, receivers, current = self.locate(rows)
        matrix = np.full((len(self.blocks), len(self.blocks)), np.nan)
        matrix[senders, receivers] = values[current]
        return np.fmax(matrix, matrix.T) if self.undirected else matrix

    def locate(self, rows: pa.Table | pa.RecordBatch) -> tuple[Ints, Ints, Bools]:
        """The positions in `blocks` of the pairs whose blocks still exist, and which rows those are."""
        senders, receivers = (
            np.asarray(pc.index_in(rows[side], pa.array(self.blocks, pa.string())).fill_null(-1))
            for side in ("sender_block", "receiver_block")
        )
        current = (senders >= 0) & (receivers >= 0)
        return senders[current], receivers[current], current

    @property
    def is_constant_rate_fit(self) -> bool:
        """Whether this is a fit of a process whose only parameter is the baseline."""
        if not self.is_fit:
            return False
        from streambppm.process.point_process import PROCESSES  # loads numba

        return PROCESSES[self.model].n_parameters == 1

    @property
    def outcomes_known_until(self) -> float:
        """Every forecast made by this time has its outcome."""
        horizon = self.duration("horizon")
        return self.end - horizon if math.isfinite(horizon) else self.end

    @cached_property
    def _rolling(self) -> pa.Table | None:
        return self.scores.read()

    @cached_property
    def score_times(self) -> Floats:
        return np.empty(0) if self._rolling is None else np.unique(seconds(self._rolling["time"]))

    def series(self, score: str) -> dict[str, Floats]:
        """A rolling score at `score_times` by model, the served one first. NaN where it has none."""
        if self._rolling is None:
            return {}
        models = self._rolling["model"].combine_chunks().dictionary_encode()
        values = np.full((len(models.dictionary), len(self.score_times)), np.nan)
        moments = self.score_times.searchsorted(seconds(self._rolling["time"]))
        values[np.asarray(models.indices), moments] = np.asarray(self._rolling[score])
        return dict(zip(models.dictionary.to_pylist(), values, strict=True))

    @cached_property
    def parameters(self) -> pa.Table | None:
        """The latest estimates of the served model."""
        return self.estimates.latest(self.model)

    @cached_property
    def memberships(self) -> MembershipHistory:
        return read_memberships(ParquetTable(self.folder / "memberships", "since"), self.start, self.end)

    @cached_property
    def recent(self) -> EventArrays | None:
        """The events of the latest window."""
        after = self.end - self.duration("window")
        return read_recent_events(ParquetTable(self.folder / "events", "time"), self.memberships.nodes, after)

    @cached_property
    def blocks(self) -> list[str]:
        """The labels of the current blocks, in natural order, with senders' before receivers'."""
        found = {self.memberships.labels[block] for block in np.unique(self.memberships.blocks)}
        if self.parameters is not None:
            for end in "sender_block", "receiver_block":
                found.update(self.parameters[end].unique().to_pylist())
        return sorted(found, key=lambda block: (block in self._on_side("receiver"), natural_order(block)))

    def _on_side(self, role: str) -> list[str]:
        return self.summary["sides"][role]["blocks"] if self.bipartite else []

    @cached_property
    def sending(self) -> Ints:
        """The positions in `blocks` of those that can send: all of them, unless the run is bipartite."""
        return np.flatnonzero([block not in self._on_side("receiver") for block in self.blocks])

    @cached_property
    def receiving(self) -> Ints:
        return np.flatnonzero([block not in self._on_side("sender") for block in self.blocks])

    @property
    def n_pairs(self) -> int:
        """The number of ordered pairs of blocks that can have events."""
        return len(self.sending) * len(self.receiving)

    def possible(self, matrix: Floats) -> Floats:
        """A `matrix` cut down to the sending blocks' rows and the receiving blocks' columns."""
        return matrix[np.ix_(self.sending, self.receiving)]

    @cached_property
    def labels(self) -> list[str]:
        """The blocks' names on an axis."""
        return short_labels(self.blocks)

    @cached_property
    def node_blocks(self) -> Ints:
        """Each node's position in `blocks`."""
        position = {block: i for i, block in enumerate(self.blocks)}
        return np.array([position.get(label, -1) for label in self.memberships.labels], int)[
            self.memberships.blocks
        ]


def natural_order(name: str) -> tuple[str, str]:
    """A sort key that puts 2 before 10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name.casefold()), name
