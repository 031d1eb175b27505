"""Frozen, validated queueing networks."""
