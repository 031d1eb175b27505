"""From findings to rows, from rows to the tables of a folder, and from a folder to pandas frames."""
