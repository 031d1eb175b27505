"""Trial runs that tell how long a replication must warm up."""
