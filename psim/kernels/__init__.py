"""What all compiled code shares. Importing a module of this folder imports numba."""
