from pathlib import Path

import click

_BESIDE_THE_REPORT = "DIR/scores.csv"


@click.command("report")
@click.argument("folder", type=Path, metavar="DIR")
@click.option(
    "--csv",
    is_flag=False,
    flag_value=_BESIDE_THE_REPORT,
    metavar="[FILE]",
    help=f"Also export the scores for a spreadsheet, to FILE or else to {_BESIDE_THE_REPORT}.",
)
def command(folder: Path, csv: str | None) -> None:
    """Write report.html in DIR, the folder of a replay, a fit, or a run that is finished or still going."""
    from streambppm._text import printable
    from streambppm.report.export import export_scores
    from streambppm.report.page import write_report

    print(f"Report: {printable(str(write_report(folder)))}")
    if csv is not None:
        path = export_scores(folder, folder / "scores.csv" if csv == _BESIDE_THE_REPORT else Path(csv))
        print(f"Scores: {printable(str(path))}")
