"""`run`, `load` and `Results`: the layers below, put together for Python programs and for the command."""
