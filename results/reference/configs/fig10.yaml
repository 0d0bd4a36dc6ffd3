title: Sensor failures
origin: paper
caption: >-
  Each sensor fails with probability p_f, which training does not know. The dashed lines are the
  PCRLB for K (1 − p_f) sensors, rising with p_f.
settings:
  paper: [sensors fail at random]
  ours: ["p_f = 0, 0.1, 0.3 and 0.5", "K from 10 to 1,000", the prior mean is given when nothing arrives]
panels:
  - x: sensors
    values: [10, 20, 50, 100, 250, 500, 1000]
    series:
      - label: $p_f$ = {p_f}
        each: &failures {p_f: [0, 0.1, 0.3, 0.5]}
        test: {failure_prob: "{p_f}"}
      - label: PCRLB for each $p_f$
        method: pcrlb
        each: *failures
        test: {failure_prob: "{p_f}"}
