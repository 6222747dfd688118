"""The command line. Commands import the library when they run, so that `--help` is quick."""

from jpaired.cli._app import main

__all__ = ["main"]
