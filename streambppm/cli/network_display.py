"""The ranking of many networks, for a person at a terminal."""

from typing import Any

from streambppm._text import counted, printable
from streambppm.cli.display import MAX_PAIRS, SKILL_HEADING, format_share, show_reasons, show_table
from streambppm.errors import StreamBPPMError
from streambppm.report.networks import count_health, show_network
from streambppm.report.wording import MISSING, number


def show_networks(summary: dict[str, Any]) -> None:
    ranking, is_fit = summary["networks"], summary["kind"] == "fit"
    networks = f"{counted(len(ranking), 'network')} by {summary['by']}"
    print(printable(f"{counted(summary['events'], 'event')} in {networks}: {count_health(ranking)}."))
    if summary.get("reasons"):
        show_reasons(summary)
    counts = ("events", "nodes", "blocks") if is_fit else ("events", "nodes", "blocks", "alerts")
    rows = [
        [
            show_network(row["network"]),
            row["health"],
            *(MISSING if row[key] is None else f"{row[key]:,}" for key in counts),
            number(row["log_gain"], 3) if is_fit else format_share(row["skill"], signed=True),
        ]
        for row in ranking[:MAX_PAIRS]
    ]
    headings = ["Network", "Health", *map(str.title, counts), "Gain per event" if is_fit else SKILL_HEADING]
    cut = f", the first {len(rows)} of {len(ranking):,}" if len(rows) < len(ranking) else ""
    show_table(f"Networks by their need of attention{cut}", headings, rows, text_columns=2)


def check_none_failed(summary: dict[str, Any]) -> None:
    """A network that is refused is the log's matter. One that failed may yet succeed, so it is an error."""
    if failed := sum(row["health"] == "failed" for row in summary["networks"]):
        raise StreamBPPMError(f"{failed:,} of the networks failed. The same command tries them again.")
