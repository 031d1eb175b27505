"""Rare causes: what the model says can happen seldom and yet hold much of a mean, and what a sampler does about it."""
