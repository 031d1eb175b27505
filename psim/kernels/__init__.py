"""What all compiled code shares. Every module here but `array_types` and `discrete_laws` imports numba."""
