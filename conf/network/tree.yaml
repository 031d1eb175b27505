# A tree with depth levels. Jobs spread out from the root, or share arrival_rate among the leaves and flow in.
topology: tree
depth: 3
branching: 2
direction: out
arrival_rate: 0.8
service_rate: 1.0
capacity: 20
when_full: reject
