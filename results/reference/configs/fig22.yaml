title: What the designs lose under mismatch
origin: ours
caption: >-
  A design tuned to one point can fail badly away from it. Groups trained at 16 dB confuse their
  folds in more noise, and a winding trained for 50 sensors does so with fewer. Training over a
  range of SNRs gives up some of the peak for safety; its fusion rule is not told the SNR.
settings:
  ours: [both laws known, K = 250 in panel (a), no noise in panel (b)]
train: {knowledge: model}
columns: 2
panels:
  - title: One bit, another SNR
    x: snr_db
    xlabel: Test SNR (dB)
    values: [0, 2, 4, 6, 8, 10, 12, 14, 16]
    series:
      - {label: "Paper's, 8 dB", train: {snr_db: 8}}
      - label: Groups, {snr} dB
        method: posterior
        each: {snr: [8, 16]}
        train: {groups: auto, snr_db: "{snr}"}
      - {label: "Groups, 0 to 16 dB", method: posterior, train: {groups: auto, robust: {snr_db: [0, 16]}}}
      - {label: SQMLF, method: sqmlf}
      - {label: Binary PCRLB, method: pcrlb}
  - title: Two bits, another number of sensors
    x: total_bits
    values: [10, 20, 50, 100, 160, 400]
    series:
      - {label: "Paper's one-hot, 100 bits", train: {scheme: onehot}}
      - {label: "Winding one-hot, 100 bits", method: posterior, train: {scheme: onehot, quantizer: table}}
      - {label: Binary PCRLB, method: pcrlb}
