"""Small stationary probabilities by splitting windows from exact samples."""
