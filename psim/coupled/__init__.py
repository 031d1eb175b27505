"""`method: coupled`: unbiased estimates from lagged pairs of chains that take the same events."""
