"""The scores as one CSV file that a spreadsheet opens safely."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from streambppm._types import State
from streambppm.errors import InputError, SettingsError
from streambppm.forecasters.table import REFERENCE_MODEL
from streambppm.report.files import ParquetTable, retry_if_file_vanishes
from streambppm.report.pair_scores import score_pairs
from streambppm.storage.disk import replacing
from streambppm.storage.file_names import SUMMARY
from streambppm.storage.networks import NetworkFolders, read_marker
from streambppm.storage.summary import read_summary

COLUMNS = (
    *("scope", "time", "model", "sender_block", "receiver_block", "n", "rmse", "rmse_within", "rmse_between"),
    *("mae", "pinball", "coverage", "skill", "skill_low", "skill_high"),
    *("log_score", "arrivals", "log_lead", "log_lead_low", "log_lead_high"),
)
_COLUMN_OF_KEY = {"total": "rmse", "within": "rmse_within", "between": "rmse_between"}
# Spreadsheets leave alone a small whole number, and a word that is neither a truth value nor a date.
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_KEPT_AS_IS = re.compile(
    rf"0|[1-9][0-9]{{0,8}}|(?!(true|false)\s*$|{_MONTH}\W*\d)[^\W\d_].*", re.IGNORECASE | re.DOTALL
)


def escape_for_spreadsheet(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would run as a formula or turn into a value.

    >>> [escape_for_spreadsheet(name) for name in ("sales", "12", "=1+1", "007", "Mar-1")]
    ['sales', '12', "'=1+1", "'007", "'Mar-1"]
    """
    return name if _KEPT_AS_IS.fullmatch(name) else f"'{name}"


def export_scores(folder: Path, path: Path) -> Path:
    """Write the overall scores, those of each block pair, and the rolling ones, of one network or of many."""
    marker = read_marker(folder)
    if (marker or read_summary(folder)).get("kind") == "fit":
        raise InputError(
            f"{folder} holds a fit, which has no forecast scores. Its log-likelihoods are in summary.json."
        )
    _check_replaceable(path)
    columns, rows = ((*COLUMNS, "network"), _network_rows) if marker else (COLUMNS, _rows)
    retry_if_file_vanishes(lambda: write_csv(path, columns, rows(folder)))
    return path


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[State]) -> None:
    with replacing(path) as file:
        # Without the byte order mark, Excel garbles every name that is not ASCII.
        text = io.TextIOWrapper(file, "utf-8-sig", newline="")
        writer = csv.DictWriter(text, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
        text.detach()


def _rows(folder: Path) -> Iterator[State]:
    for scope in (_overall, _by_pair, _rolling):
        yield from (
            {_COLUMN_OF_KEY.get(key, key): value for key, value in row.items()} for row in scope(folder)
        )


def _network_rows(top: Path) -> Iterator[State]:
    for value, folder in NetworkFolders(top).paths.items():
        if (folder / SUMMARY).exists():
            name = value and escape_for_spreadsheet(value)
            yield from (row | {"network": name} for row in _rows(folder))


def _check_replaceable(path: Path) -> None:
    """Only an empty file or an earlier export may be overwritten. Some have no log scores."""
    if path.is_dir():
        raise SettingsError(f"{path} is a folder. Give --csv the name of a file.")
    if path.exists():
        header = ",".join(COLUMNS[: COLUMNS.index("log_score")]).encode("utf-8-sig")
        if not path.is_file() or _start_of(path, len(header)) not in (header, b""):
            raise SettingsError(f"{path} exists, and is no earlier export. Give --csv another name.")


def _start_of(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _overall(folder: Path) -> Iterator[State]:
    summary = read_summary(folder)
    for model, rmse in summary["rmse"].items():
        log_score = summary.get("log_scores", {}).get(model, {})
        yield {"scope": "overall", "model": model} | rmse | summary["scores"][model] | log_score


def _by_pair(folder: Path) -> Iterator[State]:
    scores = score_pairs(ParquetTable(folder / "forecasts", "origin"))
    for cell in zip(*np.nonzero(scores.n), strict=True):
        model, sender, receiver = cell
        reference = scores.models.index(REFERENCE_MODEL), sender, receiver
        # A model that joined the run late has made fewer forecasts, so the two errors cannot be compared.
        has_skill = scores.rmse[reference] > 0 and scores.n[cell] == scores.n[reference]
        yield {
            "scope": "pair",
            "model": scores.models[model],
            "sender_block": escape_for_spreadsheet(scores.blocks[sender]),
            "receiver_block": escape_for_spreadsheet(scores.blocks[receiver]),
            "n": int(scores.n[cell]),
            **{name: float(getattr(scores, name)[cell]) for name in ("rmse", "mae", "coverage")},
            "skill": float(1 - scores.rmse[cell] / scores.rmse[reference]) if has_skill else None,
        }


def _rolling(folder: Path) -> Iterator[State]:
    log_scores = {(row["time"], row["model"]): row for row in _timed_rows(folder / "log_scores")}
    for row in _timed_rows(folder / "scores"):
        yield {"scope": "rolling"} | row | log_scores.get((row["time"], row["model"]), {})


def _timed_rows(table: Path) -> Iterator[State]:
    for batch in ParquetTable(table, "time").batches():
        times = np.datetime_as_string(np.asarray(batch["time"]), "ms", "UTC")
        for time, row in zip(times, batch.drop_columns("time").to_pylist(), strict=True):
            yield {"time": time} | row
