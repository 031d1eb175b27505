"""A Markovian network's transitions, and the forms in which methods use them."""
