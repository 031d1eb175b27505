"""Perfect sampling: exact stationary states, and the windows that start from them."""
