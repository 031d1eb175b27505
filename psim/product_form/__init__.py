"""Networks with a product form: the conditions, the demands and the normalizing constants, to solve or to sample."""
