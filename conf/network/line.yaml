# Queues in series.
topology: line
length: 6
arrival_rate: 1.2
service_rate: 0.8
servers: 1
capacity: 100
when_full: repeat_service
