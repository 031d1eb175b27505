"""Coupling from the past from every state of a finite Markov chain."""
