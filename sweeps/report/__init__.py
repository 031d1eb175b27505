"""The report of a result folder: one HTML page, its figures, and both figures and tables as files."""
