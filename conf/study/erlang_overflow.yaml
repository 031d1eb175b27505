# Vincent (2005), 4.2: thirty unequal servers tried in order.
defaults:
  - network: overflow
stop: {samples: 100000}
report:
  metrics: [network.loss_probability, network.loss_rate, network.mean_jobs]
