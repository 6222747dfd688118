"""The entry point: the commands as one Typer application, and errors as messages and exit codes."""

import errno
import io
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from jpaired._support.errors import InputError
from jpaired._support.version import __version__
from jpaired.cli._data_commands import analyze, regress, verify
from jpaired.cli._output import emit, error_in_flags, output_error, tell
from jpaired.cli._power import power
from jpaired.cli._simulate import simulate

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (analyze, regress, verify, simulate, power):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        emit(f"jpaired {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """Compare two censored event times in the same patient (Munko et al. 2025)."""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. The exit code is 1 for a failed check, 2 for bad input and 130 after Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="jpaired")
    except InputError as error:
        tell(f"Error: {error_in_flags(error)}")
        sys.exit(2)
    except OSError as error:  # from --help, which Typer prints itself
        if error.filename is not None or error.errno != errno.ENOSPC:
            raise
        tell(f"Error: {output_error(error)}")
        sys.exit(2)
    except MemoryError:
        tell("Error: there is not enough memory. Use fewer resamples or fewer pairs.")
        sys.exit(2)
