# An overflow (Erlang) group: group_size stations for each service rate, tried in order.
topology: overflow
arrival_rate: 20.0
service_rate: [1.0, 0.8, 0.5]
group_size: 10
capacity: 1
choose: first_free
