# Independent values for the tests. Sources are named beside each; the rest come from sparse solves of the full chain.
exact:
  two_queues:
    network:
      stations:
        q1: {rate: 2.0, capacity: 300}
        q2: {rate: 0.8, capacity: 300}
      arrivals:
        outside: {rate: 1.2, to: q1}
      routes:
      - {from: q1, to: q2, p: 0.4}
      - {from: q2, to: q1, when_full: repeat_service}
    expected:
      q1: {mean_jobs: 139.13813, p_empty: 0.0040404408, throughput: 1.9919191, utilization: 0.99595956, p_full: 0.0026076772}
      q2: {mean_jobs: 142.27865, p_empty: 0.0035937224, throughput: 0.79504833, utilization: 0.99640628, p_full: 0.0022078355}
      network: {mean_jobs: 281.41678, loss_probability: 0.0040404408}
  overflow_and_feedback:
    network:
      stations:
        cpu: {rate: 2.0, capacity: 6, servers: 2}
        disk: {rate: 1.0, capacity: 4}
        spare: {rate: 0.5, capacity: 3}
      arrivals:
        web: {rate: 2.4, to: cpu}
      routes:
      - from: cpu
        to: [disk, spare]
        p: 0.4
      - {from: disk, to: cpu, when_full: repeat_service}
    expected:
      cpu: {mean_jobs: 2.5811896, p_empty: 0.13037369, throughput: 3.0414386, utilization: 0.76035965, p_full: 0.085720375}
      disk: {mean_jobs: 2.6820626, p_empty: 0.078564119, throughput: 0.84716751, utilization: 0.92143588, p_full: 0.34773716}
      spare: {mean_jobs: 1.0558932, p_empty: 0.45768095, throughput: 0.27115952, utilization: 0.54231905, p_full: 0.16830234}
      network: {mean_jobs: 6.3191454, loss_probability: 0.12665721}
  shortest_queue:
    network:
      stations:
        a: {rate: 1.0, capacity: 5}
        b: {rate: 0.7, capacity: 8}
        c:
          rates: [0.3, 0.5, 0.6]
          capacity: 4
      arrivals:
        web:
          rate: 2.0
          to: [a, b, c]
          choose: shortest
    expected:
      a: {mean_jobs: 2.4002141, p_empty: 0.10084521, throughput: 0.89915479, utilization: 0.89915479, p_full: 0.10062159}
      b: {mean_jobs: 2.6757631, p_empty: 0.11256782, throughput: 0.62120253, utilization: 0.88743218, p_full: 0.040266617}
      c: {mean_jobs: 2.0938994, p_empty: 0.092646509, throughput: 0.43762382, utilization: 0.90735349, p_full: 0.17258702}
      network: {mean_jobs: 7.1698766, loss_probability: 0.021009432}
  finite_and_infinite:
    network:
      stations:
        edge: {rate: 0.9, capacity: 4}
        core: {rate: 2.0}
        cache: {rate: 0.8, capacity: 3}
      arrivals:
        web: {rate: 1.5, to: edge}
      routes:
      - {from: edge, to: core}
      - {from: core, to: cache, p: 0.4}
      - {from: cache, to: core, p: 0.5}
    expected:
      edge: {mean_jobs: 2.9215822, p_empty: 0.056210965, throughput: 0.84941013, utilization: 0.94378904, p_full: 0.43372658}
      core: {mean_jobs: 1.0357577, p_empty: 0.47724364, throughput: 1.0455127, utilization: 0.52275636}
      cache: {mean_jobs: 0.77953401, p_empty: 0.50974351, throughput: 0.39220519, utilization: 0.49025649, p_full: 0.072765876}
      network: {mean_jobs: 4.736874, loss_probability: 0.45105984}
  negative_customers:
    network:
      stations:
        a: {rate: 1.5, capacity: 6}
        b: {rate: 1.0, capacity: 6}
      arrivals:
        x: {rate: 1.0, to: a}
        y: {rate: 1.1, to: b}
      routes:
      - {from: a, to: b, p: 0.5, negative: true}
      - {from: b, to: a, p: 0.2}
    expected:
      a: {mean_jobs: 1.9546563, p_empty: 0.28316816, throughput: 1.0752478, utilization: 0.71683184, p_full: 0.053668741}
      b: {mean_jobs: 1.7655088, p_empty: 0.31552525, throughput: 0.68447475, utilization: 0.68447475, p_full: 0.041983336}
      network: {mean_jobs: 3.7201651, loss_probability: 0.051347075}
  open_bas:
    network:
      stations:
        a: {rate: 1.0, capacity: 4, servers: 2}
        b: {rate: 1.5, capacity: 3}
        c:
          service: {dist: erlang, phases: 2, mean: 0.6}
          capacity: 2
      arrivals:
        x: {rate: 1.0, to: a}
        y: {rate: 0.7, to: b}
      routes:
      - {from: a, to: c, p: 0.9, when_full: block_after_service}
      - {from: b, to: c, p: 0.9, when_full: block_after_service}
    expected:
      a: {mean_jobs: 1.6401319, p_empty: 0.22213232, throughput: 0.8969637, utilization: 0.44848185, p_full: 0.1030363}
      b: {mean_jobs: 1.1077333, p_empty: 0.37305552, throughput: 0.60682112, utilization: 0.40454741, p_full: 0.13311269}
      c: {mean_jobs: 1.4063003, p_empty: 0.1879562, throughput: 1.3534063, utilization: 0.8120438, p_full: 0.5942565}
      network: {mean_jobs: 4.1541655, loss_probability: 0.1154207}
  closed_map_rsrd:
    network:
      population: 10
      stations:
        a:
          capacity: 4
          service:
            dist: map
            d0:
            - [-1.016212022108574, 0.0]
            - [0.0, -0.015702871508448]
            d1:
            - [1.016186165025678, 2.5857082896e-05]
            - [0.001569887597955, 0.014132983910493]
        b: {rate: 1.0}
        c: {rate: 1.0}
      routes:
      - {from: a, to: a, p: 0.1, when_full: repeat_service}
      - {from: a, to: b, p: 0.5, when_full: repeat_service}
      - {from: a, to: c, p: 0.4, when_full: repeat_service}
      - {from: b, to: a, p: 0.9, when_full: repeat_service}
      - {from: b, to: c, p: 0.1, when_full: repeat_service}
      - {from: c, to: b, p: 0.5, when_full: repeat_service}
      - {from: c, to: c, p: 0.5, when_full: repeat_service}
    expected:
      a: {mean_jobs: 1.865793, p_empty: 0.23000353, throughput: 0.76999647, utilization: 0.76999647, p_full: 0.17884858}
      b: {mean_jobs: 5.058277, p_empty: 0.060034764, throughput: 0.78699335, utilization: 0.93996524}
      c: {mean_jobs: 3.07593, p_empty: 0.19600978, throughput: 0.80399022, utilization: 0.80399022}
  closed_map_bas:
    network:
      population: 8
      stations:
        a:
          capacity: 3
          service:
            dist: map
            d0:
            - [-1.016212022108574, 0.0]
            - [0.0, -0.015702871508448]
            d1:
            - [1.016186165025678, 2.5857082896e-05]
            - [0.001569887597955, 0.014132983910493]
        b: {rate: 1.0}
        c:
          service:
            dist: map
            d0:
            - [-1.016212022108574, 0.0]
            - [0.0, -0.015702871508448]
            d1:
            - [1.016186165025678, 2.5857082896e-05]
            - [0.001569887597955, 0.014132983910493]
      routes:
      - {from: a, to: b, p: 0.5}
      - {from: a, to: c, p: 0.5}
      - {from: b, to: a, p: 0.7, when_full: block_after_service}
      - {from: b, to: c, p: 0.3}
      - {from: c, to: a, p: 1.0, when_full: block_after_service}
    expected:
      a: {mean_jobs: 2.408349, p_empty: 0.079121249, throughput: 0.92087875, utilization: 0.92087875, p_full: 0.66930034}
      b: {mean_jobs: 1.6185544, p_empty: 0.29476459, throughput: 0.46043938, utilization: 0.46043938}
      c: {mean_jobs: 3.9730967, p_empty: 0.032517077, throughput: 0.59857119, utilization: 0.59857119}

other:
  erlang_overflow:   # Vincent 4.2, which prints 0.0579 +- 0.00047. Exact, by lumping equal servers
    {loss_probability: 0.057936896, mean_jobs: 23.546692}
  blocking_line:     # Vincent 4.3 as the line topology. Simulated, 2e9 steps, standard error 6e-5
    p_full: [0.34567, 0.01845, 0.01342, 0.01055, 0.00788, 0.00487]
  delta:             # Vincent 4.4. A first-stage queue is M/M/1/100 at load 0.9; the paper reports 400,000 steps a sample
    first_stage_mean_jobs: 8.997586
  closed_map_rsrd_bounds:   # on 1 - p_empty of a, b, c, from LINE 3.0.8
    [[0.733245, 0.796273], [0.879788, 0.998838], [0.768596, 0.836763]]
  tandem_overflow:   # Zaburnenko et al., Table I, 1.6e6 replications: level -> [b, estimate, relative error in %]
    parameters: {10: [3, 1.3068e-05, 0.12], 25: [3, 8.1645e-16, 0.14], 50: [4, 3.8084e-33, 0.20], 100: [5, 4.4188e-68, 0.32]}
    theta: {10: [3, 1.30985e-05, 0.14], 25: [3, 8.11988e-16, 0.20], 50: [4, 3.81196e-33, 0.25], 100: [5, 4.45316e-68, 0.43]}
