"""Coupling from the past between two bounds that follow any event: `dominated`, `envelope` and bursty input."""
