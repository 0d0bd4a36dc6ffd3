title: MSE against total bits
origin: ours
caption: >-
  Every point is a design trained for its own number of sensors. Without noise the unquantized
  limit is zero, and the floor is 1 / (3 · 4^bits). Only sensors that all differ come near that,
  and those of panel (a) are identical.
settings:
  ours: [both laws known to every design, "effort=0.15 for windings of under 100 bits, for time"]
train: {knowledge: model}
columns: 2
panels:
  - title: Two bits a sensor, no noise
    x: total_bits
    values: [20, 50, 100]
    series:
      - {label: "Paper's, parallel", train: {scheme: parallel, k_s: "{k}", k_f: "{k}"}}
      - {label: "Paper's, one-hot", train: {scheme: onehot, k_s: "{k}", k_f: "{k}"}}
      - label: Ours, parallel
        method: posterior
        values: [20, 50]
        train: {scheme: parallel, quantizer: table, k_s: "{k}", effort: 0.15}
      - label: Ours, parallel
        method: posterior
        values: [100]
        train: {scheme: parallel, quantizer: table, k_s: "{k}"}
      - label: Ours, one-hot
        method: posterior
        values: [20, 50]
        train: {scheme: onehot, quantizer: table, k_s: "{k}", effort: 0.15}
      - label: Ours, one-hot
        method: posterior
        values: [100]
        train: {scheme: onehot, quantizer: table, k_s: "{k}"}
      - {label: Binary PCRLB, method: pcrlb}
      - {label: Floor, method: floor, train: {scheme: onehot}}
  - title: One bit a sensor, 8 dB
    x: total_bits
    values: [20, 70, 250]
    series:
      - {label: "Paper's, binary", train: {snr_db: 8, k_s: "{k}", k_f: "{k}"}}
      - {label: "Ours, groups", method: posterior, train: {snr_db: 8, groups: auto, k_s: "{k}"}}
      - {label: SQMLF, method: sqmlf, test: {snr_db: 8}}
      - {label: "Threshold, best fusion", method: threshold, test: {snr_db: 8}}
      - {label: Binary PCRLB, method: pcrlb}
      - {label: Unquantized limit, method: unquantized, test: {snr_db: 8}}
      - {label: Floor, method: floor, test: {snr_db: 8}}
