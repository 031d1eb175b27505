"""The laws of waits and stays where they have a closed form, and their percentiles."""
