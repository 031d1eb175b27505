"""`optimize`: the cheapest design over several keys that meets the requirements, or the best within a budget."""
