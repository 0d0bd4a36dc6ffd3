title: The message law in noise
origin: paper
caption: The chance γ(θ) that a sensor sends a 1, noise included, for a design trained
  at each SNR and for SQMLF. Without noise SQMLF's would be the sine.
settings:
  paper:
  - the six SNRs
columns: 3
panels:
- y: law
  title: '{snr} dB'
  each:
    snr:
    - -4
    - 0
    - 4
    - 8
    - 12
    - 16
  series:
  - label: Learned
    train:
      snr_db: '{snr}'
  - label: SQMLF
    method: sqmlf
    test:
      snr_db: '{snr}'
  - label: Sine
    method: sine
train:
  recipe: paper
seeds:
- 0
