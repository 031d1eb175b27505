"""What every figure is drawn with. Nothing here knows what a figure shows."""
