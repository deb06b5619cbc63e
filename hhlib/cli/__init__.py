"""The `hhlib` command: one file for each of its commands, and two that make flags."""

from hhlib.cli.command import main

__all__ = ["main"]
