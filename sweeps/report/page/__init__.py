"""The HTML page: a module for each kind of block, and `render`, which joins them with the figures."""
