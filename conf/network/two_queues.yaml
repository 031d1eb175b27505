# Two queues with feedback: q1 sends a share p to q2, which returns all to q1.
topology: two_queues
arrival_rate: 1.2
service_rate: [2.0, 0.8]
capacity: 300
p: 0.4
when_full: repeat_service
