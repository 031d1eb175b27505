"""Monotone coupling from the past."""
