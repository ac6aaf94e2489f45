"""The `streambppm` command: flags in, one call, result out."""

import atexit
import gc
import pkgutil
import sys
from importlib import import_module
from typing import Any

import click

from streambppm import __version__
from streambppm.cli import commands
from streambppm.cli.messages import print_error, say, show_notices
from streambppm.cli.skip_pandas import load_arrow_without_pandas
from streambppm.errors import InputError, SettingsError, StreamBPPMError, as_command

# Imports make over 100,000 objects that last, and a run leaves hardly any cycles. At Python's own threshold
# the collector goes through those objects again and again.
_OBJECTS_PER_COLLECTION = 20_000


class _InterruptibleGroup(click.Group):
    """Says what Ctrl-C leaves behind, where click would only say "Aborted!"."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            if any(word.partition("=")[0] == "--by" for word in sys.argv):
                say("\nInterrupted. The finished networks are kept, and the same command does the rest.")
            else:
                say("\nInterrupted. An unfinished replay or fit leaves no result.")
            sys.exit(1)


@click.group(
    cls=_InterruptibleGroup,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(__version__, prog_name="streambppm")
def cli() -> None:
    """Find the groups in a stream of contacts and forecast when each will next contact each other.

    Start with `streambppm demo`.
    """


for _module in pkgutil.iter_modules(commands.__path__):
    cli.add_command(import_module(f"{commands.__name__}.{_module.name}").command)


@as_command()
def main(arguments: list[str] | None = None) -> None:
    """Run the command with `arguments`, or else with those of the process.

    Exits with 0, with 2 for bad input or settings, or with 1 for any other failure.
    """
    is_own_process = arguments is None
    if is_own_process and len(sys.argv) > 1 and {"-h", "--help", "--version"}.isdisjoint(sys.argv):
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        load_arrow_without_pandas()
        atexit.register(gc.freeze)  # or Python spends 0.4 s on freeing objects just before the process ends
    try:
        with show_notices():
            cli.main(arguments, prog_name="streambppm")
    except (InputError, SettingsError) as error:
        print_error(str(error))
        sys.exit(2)
    except (StreamBPPMError, OSError) as error:
        print_error(str(error))
        sys.exit(1)
