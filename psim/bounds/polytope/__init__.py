"""The unknowns and linear equations that all three methods share."""
