# Workers on this machine, reachable from it alone.
kind: local
workers: null       # one for each core
processes: false    # threads start faster; processes pay for very many cheap points on many cores
dashboard: false    # true, or a port
