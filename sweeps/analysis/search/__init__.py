"""Dimensioning: the search for the smallest or largest value of a key that meets every requirement."""
