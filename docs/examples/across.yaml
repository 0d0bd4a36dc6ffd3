title: The error at each true value
caption: 50 one-bit sensors at 4 dB.
seeds: [0]
train: {k: 50, snr_db: 4}
panels:
  - x: theta
    series:
      - {label: Posterior mean, method: posterior}
      - {label: Maximum likelihood, method: ml}
      - {label: Threshold, method: threshold}
