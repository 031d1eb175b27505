"""The figures of a report: a module for each kind, and `gallery`, which lists them."""
