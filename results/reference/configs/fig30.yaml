title: Sending rarely
origin: ours
caption: >-
  Four sensors at 16 dB track a Gaussian value of variance 1, whose correlation from one step to the
  next is 0.99. Each may send a byte at this share of the steps. One bit at every step is as many
  bits as a send rate of 0.125, in eight times the packets. Each design is trained for its losses,
  and scored with real bits.
settings:
  ours: [both laws known, a tenth of the usual effort, one seed]
seeds: [0]
train:
  snr_db: 16
  k: 4
  knowledge: model
  effort: 0.1
  eval.trials: 4000
  prior: {kind: gaussian, low: -5, high: 5, std: 1, correlation: 0.99}
columns: 2
panels:
  - title: "Share of messages lost: {lost}"
    each: {lost: [0, 0.1]}
    x: send_rate
    values: [0.02, 0.05, 0.125, 0.5]
    series:
      - label: Ours
        method: posterior
        train: &rarely {send_rate: "{x}", robust.failure_prob: "{lost}"}
        test: &lossy {failure_prob: "{lost}"}
      - {label: Plain send-on-delta, method: send_on_delta, train: *rarely, test: *lossy}
      - {label: Periodic, method: periodic, train: *rarely, test: *lossy}
      - {label: One bit at every step, method: design, train: {memory: sensors, robust.failure_prob: "{lost}"}, test: *lossy}
