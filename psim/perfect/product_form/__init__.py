"""Direct exact samples of Jackson, Gordon-Newell, BCMP and Gelenbe networks."""
