title: Testing at another SNR
origin: paper
caption: Designs trained at one SNR and used, unchanged, at others.
settings:
  paper: [K = 250, a design trained at 12 dB]
  ours: ["designs trained at 0, 4 and 8 dB", test SNRs from −4 to 24 dB]
panels:
  - x: snr_db
    xlabel: Test SNR (dB)
    values: [-4, 0, 4, 8, 12, 16, 20, 24]
    series:
      - label: Trained at {snr} dB
        each: {snr: [0, 4, 8, 12]}
        train: {snr_db: "{snr}"}
      - {label: SQMLF, method: sqmlf}
      - {label: PCRLB, method: pcrlb}
