title: MSE against K in noise
origin: paper
caption: >-
  Each design is trained and tested at one SNR. The dotted line is the least MSE that the raw
  readings allow at −4 dB.
settings:
  paper: [the six SNRs]
  ours: ["K from 10 to 1,000", the unquantized limit]
columns: 2
panels:
  - title: Learned
    x: sensors
    values: &sensors [10, 20, 50, 100, 250, 500, 1000]
    series:
      - label: Learned, {snr} dB
        each: &snrs {snr: [-4, 0, 4, 8, 12, 16]}
        train: {snr_db: "{snr}"}
      - {label: PCRLB, method: pcrlb}
      - {label: "Unquantized, −4 dB", method: unquantized, test: {snr_db: -4}}
  - title: SQMLF
    x: sensors
    values: *sensors
    series:
      - {label: "SQMLF, {snr} dB", method: sqmlf, each: *snrs, test: {snr_db: "{snr}"}}
      - {label: PCRLB, method: pcrlb}
