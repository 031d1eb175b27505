"""Probabilities too small for plain sampling."""
