"""`max_entropy` and `min_information`, which each pick one point of the polytope."""
