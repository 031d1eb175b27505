"""Vector kernels that move many states along those events."""
