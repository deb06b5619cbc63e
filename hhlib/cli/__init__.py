"""The hhlib command."""

from hhlib.cli.command import main

__all__ = ["main"]
