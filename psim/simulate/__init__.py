"""Event simulation of any network, by independent replications after a warm-up."""
