# The defaults of every study. A study file and the command line override them.
defaults:
  - _self_
  - network: null
  - cluster: local

name: null          # the study file's stem
output: null        # results/<name>
seed: 1
params: {}
method: auto
stop: {}            # the method's own number of samples
confidence: 0.95
save_samples: true
fail_fast: false
