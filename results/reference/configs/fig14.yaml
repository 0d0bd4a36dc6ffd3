title: Testing at another SNR
origin: paper
caption: Designs trained at one SNR and used, unchanged, at others.
settings:
  paper: [K = 250, a design trained at 12 dB]
  ours: ["designs trained at 0, 4 and 8 dB", test SNRs from −4 to 24 dB, "by default 15 seeds at 12 dB, whose errors in little noise vary most"]
panels:
  - x: snr_db
    xlabel: Test SNR (dB)
    values: [-4, 0, 4, 8, 12, 16, 20, 24]
    series:
      - label: Trained at {snr} dB
        each: {snr: [0, 4, 8]}
        train: {snr_db: "{snr}"}
      - label: Trained at {snr} dB
        each: {snr: [12]}
        train: {snr_db: "{snr}"}
        seeds: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14]
      - {label: SQMLF, method: sqmlf}
      - {label: PCRLB, method: pcrlb}
