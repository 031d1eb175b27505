name: format_1
output: search
seed: 1
method: auto
confidence: 0.95
save_samples: false
fail_fast: false
network: {topology: single_queue, arrival_rate: 0.8, service_rate: 1.0, servers: 1, capacity: 10}
cluster: {kind: local, workers: null, processes: false, dashboard: false}
report: {html: false}
dimension:
  find: network.capacity
  between: [1, 9]
  require: [queue.p_full<=0.2]
