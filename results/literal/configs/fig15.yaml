title: Noise spikes
origin: paper
caption: Each sensor's noise power is four times higher with probability p_s, which
  training does not know.
settings:
  paper:
  - four times the power
  - p_s = 0.3
  ours:
  - 12 dB
  - p_s = 0, 0.1 and 0.2
  - K from 10 to 1,000
train:
  snr_db: 12
  recipe: paper
panels:
- x: sensors
  values:
  - 10
  - 20
  - 50
  - 100
  - 250
  - 500
  - 1000
  series:
  - label: $p_s$ = {p_s}
    each:
      p_s:
      - 0
      - 0.1
      - 0.2
      - 0.3
    test:
      spike_prob: '{p_s}'
  - label: PCRLB
    method: pcrlb
seeds:
- 0
