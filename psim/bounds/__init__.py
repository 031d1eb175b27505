"""Bounds and approximations for closed networks with MAP service and blocking, by quadratic reduction."""
