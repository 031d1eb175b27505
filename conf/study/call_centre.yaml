# Dimensioning: the fewest agents for a call centre whose overflow goes to a small back office.
params: {agents: 10, calls: 2.0}        # calls a minute
network:
  stations:
    front: {rate: 0.25, servers: "${params.agents}", capacity: "${add:${params.agents},5}"}   # five may wait
    back:  {rate: 0.15, servers: 3, capacity: 3}
  arrivals:
    calls: {rate: "${params.calls}", to: [front, back]}
grid:
  params.calls: [2, 4, 8, 12]
dimension:
  find: params.agents
  between: [1, 200]
  goal: smallest
  require: ["network.loss_probability <= 0.01", "front.response_time <= 4.2"]
save_samples: false
