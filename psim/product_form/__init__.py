"""Networks with a product form: conditions, demands, normalizing constants and marginals, to solve or to sample."""
