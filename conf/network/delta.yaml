# A multistage switch with uniform routing; width (default radix ** stages) queues in each stage.
topology: delta
stages: 4
radix: 2
width: null
arrival_rate: 0.9
service_rate: 1.0
capacity: 100
when_full: reject
