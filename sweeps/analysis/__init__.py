"""From replicates to answers: precision targets, dimensioning, scaling laws and differences."""
