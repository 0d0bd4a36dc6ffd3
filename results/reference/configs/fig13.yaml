title: MSE against K in noise
origin: paper
caption: >-
  Each line is for one SNR, at which the learned design is both trained and tested. Panels (a) and
  (b) are the paper's. SQMLF inverts the sine as if there were no noise, and so is biased. Panel (c)
  has the same sine, with the maximum-likelihood estimate for the true noise. Panel (d) holds
  that sine constant beyond the range. Panel (e) has one threshold at 0, with the posterior mean. The dotted line is the least MSE that the raw readings
  allow at −4 dB.
settings:
  paper: [the six SNRs]
  ours: ["K from 10 to 1,000", panels (c) to (e), the unquantized limit]
columns: 3
panels:
  - title: Learned
    x: sensors
    values: &sensors [10, 20, 50, 100, 250, 500, 1000]
    series:
      - {label: "{snr} dB", each: &snrs {snr: [-4, 0, 4, 8, 12, 16]}, train: {snr_db: "{snr}"}}
      - &pcrlb {label: PCRLB, method: pcrlb}
      - {label: "Unquantized, −4 dB", method: unquantized, test: {snr_db: -4}}
  - title: "SQMLF: sine, arcsine"
    x: sensors
    values: *sensors
    series:
      - {label: "{snr} dB", method: sqmlf, each: *snrs, test: {snr_db: "{snr}"}}
      - *pcrlb
  - title: Sine, max. likelihood
    x: sensors
    values: *sensors
    series:
      - {label: "{snr} dB", method: sine_ml, each: *snrs, test: {snr_db: "{snr}"}}
      - *pcrlb
  - title: Held sine, max. likelihood
    x: sensors
    values: *sensors
    series:
      - {label: "{snr} dB", method: sine_clipped, each: *snrs, test: {snr_db: "{snr}"}}
      - *pcrlb
  - title: Threshold, posterior mean
    x: sensors
    values: *sensors
    series:
      - {label: "{snr} dB", method: threshold, each: *snrs, test: {snr_db: "{snr}"}}
      - *pcrlb
