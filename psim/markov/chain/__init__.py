"""The list of a network's states, and the transitions between them."""
