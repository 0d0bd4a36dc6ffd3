title: A threshold rule beside the paper's design
caption: 50 one-bit sensors. Each design is trained at the SNR where it is tested.
seeds: [0]
train: {k: 50, snr_db: "{x}"}
panels:
  - x: snr_db
    values: [0, 8, 16]
    series:
      - {label: Mine, method: design, train: {design: "threshold.py:Threshold"}}
      - {label: "Paper's", method: posterior}
      - {label: Floor, method: floor}
