"""Vector code that is written for one shape of network, and compiled when it is first needed."""
