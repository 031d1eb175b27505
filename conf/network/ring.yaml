# Queues in a circle, each with its own arrivals; a share p moves on to the next.
topology: ring
length: 4
arrival_rate: 0.4
service_rate: 1.0
servers: 1
capacity: 20
p: 0.5
when_full: reject
