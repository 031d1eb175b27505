"""Vector code that moves many states along those events."""
