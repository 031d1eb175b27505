"""One replication: the network as records, the compiled event loop, and the memory that it runs in."""
