"""The last step of the commands that write a folder: print the summary and write the report."""

from pathlib import Path
from typing import Any

from streambppm._text import printable
from streambppm.cli.display import show_json, show_summary
from streambppm.cli.messages import say


def finish_with_report(folder: Path, summary: dict[str, Any], as_json: bool) -> None:
    """Write the report and say where it is. With `--json`, stdout has the summary alone."""
    from streambppm.report.page import write_report

    report = write_report(folder)
    if as_json:
        show_json(summary)
        say(f"Report: {report}")
    else:
        print(f"\nReport: {printable(str(report))}")


def finish_networks(folder: Path, summary: dict[str, Any], as_json: bool) -> None:
    from streambppm.cli.network_display import check_none_failed, show_networks

    if not as_json:
        show_networks(summary)
    finish_with_report(folder, summary, as_json)
    check_none_failed(summary)


def finish_replay(folder: Path, summary: dict[str, Any], as_json: bool) -> None:
    if not as_json:
        show_summary(summary)
    finish_with_report(folder, summary, as_json)
