"""Service levels and percentiles, from the queue lengths that the windows of any algorithm read."""
