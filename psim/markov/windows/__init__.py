"""Runs from given states, and what they measure."""
