"""From what a user types (files, overrides, ranges) to plain data that remembers where it was typed."""
