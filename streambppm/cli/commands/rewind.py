from pathlib import Path

import click

from streambppm.cli.messages import say


@click.command("rewind")
@click.argument("folder", type=Path, metavar="DIR")
@click.option(
    "--to",
    metavar="TIME",
    help="The date or Unix time to go back to. Without it, the restore points are listed.",
)
@click.option(
    "--new-source",
    is_flag=True,
    help="Go back even though the file no longer has those rows, because another source will give them.",
)
def command(folder: Path, to: str | None, new_source: bool) -> None:
    """Take the stopped live run in DIR back, to read its source again from there.

    A run keeps a few older checkpoints, called restore points. This returns to the last one that had read
    nothing after the time in --to, and undoes everything since.
    """
    from streambppm.runtime.live.rewind import describe, restore_points, rewind

    if to is None:
        for point in restore_points(folder):
            print(describe(point))
        say("Nothing has changed. Add --to with a time to go back to the last of these before it.")
    else:
        rewind(folder, to, new_source=new_source)
        say("`streambppm run` reads the source again from there.")
