# One M/M/c/C queue.
topology: single_queue
arrival_rate: 0.8
service_rate: 1.0
servers: 1
capacity: 10
