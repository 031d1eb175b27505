# A Dask scheduler that is already running.
kind: remote
address: null           # tcp://host:8786 or tls://host:8786
scheduler_file: null    # or the file that `dask scheduler --scheduler-file` wrote
tls: {ca: null, cert: null, key: null}
timeout: 10             # seconds to wait for the scheduler
