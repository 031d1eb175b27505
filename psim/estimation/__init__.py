"""From independent replicates to estimates with intervals, the same way for every sampling method."""
