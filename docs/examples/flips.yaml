title: Bit flips at 8 dB
caption: What a design gains from being told that 5% of bits will flip.
train: {snr_db: 8}
panels:
  - x: flip_prob
    values: [0, 0.02, 0.05, 0.1]
    series:
      - label: Trained for {p}
        each: {p: [0, 0.05]}
        train: {robust: {flip_prob: "{p}"}}
      - {label: SQMLF, method: sqmlf}
