"""Exact solutions: traffic equations, product forms and the Markov chain."""
