"""The stationary law of a Markov chain, with its infinite queues cut off."""
