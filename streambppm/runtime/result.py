"""What `replay` and `run` return."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from streambppm.errors import SettingsError
from streambppm.online.tables import SCHEMAS
from streambppm.runtime.networks import ranking
from streambppm.runtime.notebook import networks_html, scores_html
from streambppm.storage.networks import read_marker


@dataclass(frozen=True)
class Run:
    """The result of `replay` or `run`. It can be given wherever a folder is asked for.

    Attributes:
        folder: The run folder.
        summary: The contents of its `summary.json`. After a call with `by`, it has `kind`, `by`, the total
            of `events`, and `networks`, which is the ranking as a list of rows.

    >>> import tempfile, streambppm
    >>> log = [{"sender": n % 3, "receiver": 3, "time": 3600 * n} for n in range(400)]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     streambppm.replay(log, folder, n_blocks=1).table("memberships").column_names
    ['since', 'node', 'block']
    """

    folder: Path
    summary: dict[str, Any]

    def table(self, name: str) -> pa.Table:
        """Read one of the folder's tables whole.

        Args:
            name: The table's name, such as `"forecasts"`, `"scores"` or `"alerts"`. They are listed in
                docs/run-folder.md. After a call with `by`, `"networks"` is the ranking of the networks.

        Returns:
            All its rows, oldest first. After a call with `by`, they come network by network, with a column
            `network`.
        """
        if self._has_networks and isinstance(name, str) and name == "networks":
            return ranking.as_table(self.summary["networks"])
        if not isinstance(name, str) or name not in (*SCHEMAS, "events"):
            raise SettingsError(
                f"There is no table {name!r}. The tables are {', '.join(SCHEMAS)} and events."
            )
        parts = _read_parts(self.folder / name)
        for row in sorted(self.summary.get("networks", []), key=lambda row: row["network"]):
            own = _read_parts(self.folder / row["folder"] / name)
            parts += [part.add_column(0, "network", pa.repeat(row["network"], len(part))) for part in own]
        if not parts:
            raise SettingsError(
                f"{self.folder} has no table {name!r}. Check that it holds a replay or a run."
            )
        return pa.concat_tables(parts, promote_options="default")  # an older part may lack a column

    @property
    def _has_networks(self) -> bool:
        return "networks" in self.summary

    def __fspath__(self) -> str:
        return str(self.folder)

    def _repr_html_(self) -> str:
        if self._has_networks:
            return networks_html(repr(self), self.summary["networks"])
        return scores_html(repr(self), self.summary)

    def __repr__(self) -> str:
        summary = self.summary
        parts = (
            f"{len(summary['networks']):,} networks" if self._has_networks else f"{summary['blocks']} blocks"
        )
        return f"Run({str(self.folder)!r}, {summary['events']:,} events, {parts})"


def networks_result(top: Path) -> Run:
    """A folder of networks as they are at this moment."""
    marker, rows = read_marker(top), ranking.rank_networks(top)
    assert marker is not None
    summary = {key: marker[key] for key in ("version", "kind", "by")} | marker.get("left_out", {})
    events = sum(row["events"] for row in rows if row["nodes"] is not None)
    return Run(top, summary | {"events": events, "networks": rows})


def _read_parts(table: Path) -> list[pa.Table]:
    return [pq.ParquetFile(file).read() for file in sorted(table.glob("part-*.parquet"))]
