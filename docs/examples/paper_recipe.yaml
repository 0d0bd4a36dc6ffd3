title: Claims 3, 9 and 10 under the paper's own recipe
caption: The literal minibatch recipe in full, for one seed. It takes about ten minutes.
seeds: [0]
train: {recipe: paper}
columns: 3
panels:
  - title: Claim 3
    values: [10, 250, 1000]
    series:
      - {label: $K_S$ = 100, train: {k_s: 100}}
      - {label: PCRLB, method: pcrlb}
  - title: Claim 9
    x: snr_db
    values: [-4, 0, 4, 8, 12, 16, 20, 24]
    series:
      - {label: Trained at 12 dB, train: {snr_db: 12}}
      - {label: SQMLF, method: sqmlf}
  - title: Claim 10
    values: [10, 250, 1000]
    series:
      - label: $p_s$ = {p}
        each: {p: [0, 0.1, 0.3]}
        train: {snr_db: 12}
        test: {spike_prob: "{p}"}
