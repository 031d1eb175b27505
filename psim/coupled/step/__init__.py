"""What one event does to a network, written as vector code in which each lane is a replicate."""
