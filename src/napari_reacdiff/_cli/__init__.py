"""The `reacdiff` command. Heavy imports wait inside the commands, so `--help` is quick."""

from .app import main

__all__ = ["main"]
