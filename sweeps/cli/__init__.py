"""The `psim` command."""

from sweeps.cli.entry import console, main

__all__ = ["console", "main"]
