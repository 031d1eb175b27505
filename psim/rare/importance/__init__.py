"""Overflow of a tandem by importance sampling."""
