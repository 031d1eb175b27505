# Random routes: each queue sends a share p to at most degree others. Without losses, every load would be load.
topology: random_jackson
size: 5
load: 0.8
capacity: 20
degree: 2
p: 0.5
acyclic: false
seed: 0
