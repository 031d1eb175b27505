# Coupling time against capacity: linear away from load 1, quadratic at it.
defaults:
  - network: single_queue
grid:
  network.arrival_rate: [0.5, 0.8, 1.0, 1.25]
  network.capacity: geomspace(16, 512, 6)
stop: {samples: 128}
sampler: {coupling_samples: 500}
report:
  metrics: [queue.mean_jobs]
