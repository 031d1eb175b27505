"""What all compiled code shares. Every module but `array_types`, `discrete_laws` and `code` imports numba."""
