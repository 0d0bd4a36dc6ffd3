title: Sensor failures
origin: paper
caption: Each sensor fails with probability p_f, which training does not know. A dashed
  line is the PCRLB for K (1 − p_f) sensors, in the colour of its p_f. Panel (b) divides
  every line by the PCRLB without failures, which sets the four apart.
settings:
  paper:
  - sensors fail at random
  ours:
  - p_f = 0, 0.1, 0.3 and 0.5
  - K from 10 to 1,000
  - the prior mean is given when nothing arrives
columns: 2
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
  - label: $p_f$ = {p_f}
    each:
      p_f:
      - 0
      - 0.1
      - 0.3
      - 0.5
    test:
      failure_prob: '{p_f}'
  - label: PCRLB, $p_f$ = {p_f}
    method: pcrlb
    each:
      p_f:
      - 0
      - 0.1
      - 0.3
      - 0.5
    test:
      failure_prob: '{p_f}'
- x: sensors
  values:
  - 10
  - 20
  - 50
  - 100
  - 250
  - 500
  - 1000
  relative_to: No failures
  ylabel: MSE over $4 / (\pi^2 K)$
  series:
  - label: $p_f$ = {p_f}
    each:
      p_f:
      - 0
      - 0.1
      - 0.3
      - 0.5
    test:
      failure_prob: '{p_f}'
  - label: PCRLB, $p_f$ = {p_f}
    method: pcrlb
    each:
      p_f:
      - 0
      - 0.1
      - 0.3
      - 0.5
    test:
      failure_prob: '{p_f}'
  - label: No failures
    method: pcrlb
train:
  recipe: paper
seeds:
- 0
