title: Memory
origin: ours
caption: >-
  Four one-bit sensors at 16 dB track a Gaussian value of variance 1, whose correlation from one
  step to the next is ρ. Each design is trained for its ρ and its losses, and scored with real
  bits. Differences suit a slow value and a good link. The signs of innovations need a
  broadcast after every message; the designs here need none.
settings:
  ours: [both laws known, groups=auto, a tenth of the usual effort, one seed]
seeds: [0]
train:
  snr_db: 16
  k_s: 4
  knowledge: model
  effort: 0.1
  eval.trials: 4000
  prior: {kind: gaussian, low: -5, high: 5, std: 1, correlation: 0.99}
columns: 2
panels:
  - title: No losses
    x: correlation
    xlabel: Correlation $\rho$
    values: [0.5, 0.9, 0.99, 0.999]
    series:
      - {label: Memoryless, method: memoryless, train: &fusion {prior.correlation: "{x}", memory: fusion}}
      - {label: The fusion centre remembers, method: posterior, train: *fusion}
      - {label: Both ends remember, method: posterior, train: {prior.correlation: "{x}", memory: sensors}}
      - {label: Signs of innovations, method: innovations, train: *fusion}
      - {label: Kalman filter on the raw readings, method: unquantized, train: *fusion}
  - title: $\rho$ = 0.99
    x: failure_prob
    xlabel: Share of messages lost
    values: [0, 0.1, 0.3]
    series:
      - {label: Memoryless, method: memoryless, train: &lossy {robust.failure_prob: "{x}", memory: fusion}}
      - {label: The fusion centre remembers, method: posterior, train: *lossy}
      - {label: Both ends remember, method: posterior, train: {robust.failure_prob: "{x}", memory: sensors}}
      - {label: Signs of innovations, method: innovations, train: *lossy}
      - {label: Kalman filter on the raw readings, method: unquantized, train: *lossy}
