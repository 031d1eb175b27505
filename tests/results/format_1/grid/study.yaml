name: format_1
output: grid
seed: 1
method: auto
stop: {samples: 16}
confidence: 0.95
save_samples: true
fail_fast: false
cluster: {kind: local, workers: null, processes: false, dashboard: false}
network: {topology: line, length: 2}
sampler: {coupling_samples: 8}
cheapest:
  cost: {network.capacity: 1}
  require: [network.loss_probability <= 0.45]
report: {html: false}
grid:
  method: [perfect, exact]
  network.capacity: [2, 4, 8]
