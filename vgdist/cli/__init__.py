"""The command line: arguments and exit codes only."""

from vgdist.cli.app import main

__all__ = ["main"]
