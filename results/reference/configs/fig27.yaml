title: Feedback
origin: ours
caption: >-
  250 one-bit sensors, of which the later ones hear the fusion centre's estimate before they
  report. That needs a downlink, which the paper does not assume. In (a) and (b) each design is
  trained at the SNR where it is tested. In (c) all were trained at 8 dB, and are not told that
  the noise has changed.
settings:
  ours: [both laws known, groups=auto, one seed]
seeds: [0]
train: {knowledge: model}
columns: 3
panels:
  - title: Trained for the SNR
    x: snr_db
    values: [0, 4, 8, 12, 16]
    series:
      - {label: Paper's design, train: {snr_db: "{x}"}}
      - {label: Groups, method: posterior, train: {snr_db: "{x}", groups: auto}}
      - {label: 1 broadcast, method: posterior, train: {snr_db: "{x}", feedback: 1}}
      - {label: 4 broadcasts, method: posterior, train: {snr_db: "{x}", feedback: 4}}
      - {label: Floor, method: floor}
  - title: The same, over the floor
    x: snr_db
    values: [0, 4, 8, 12, 16]
    relative_to: Floor
    ylabel: MSE over the floor
    series:
      - {label: Groups, method: posterior, train: {snr_db: "{x}", groups: auto}}
      - {label: 1 broadcast, method: posterior, train: {snr_db: "{x}", feedback: 1}}
      - {label: 4 broadcasts, method: posterior, train: {snr_db: "{x}", feedback: 4}}
      - {label: Floor, method: floor}
  - title: Trained for 8 dB
    repeatable: false
    x: snr_db
    xlabel: Test SNR (dB)
    values: [0, 2, 4, 6, 8, 10, 12, 14, 16]
    series:
      - {label: Paper's design, train: {snr_db: 8}}
      - {label: Groups, method: posterior, train: {snr_db: 8, groups: auto}}
      - {label: 1 broadcast, method: posterior, train: {snr_db: 8, feedback: 1}}
      - {label: 4 broadcasts, method: posterior, train: {snr_db: 8, feedback: 4}}
      - {label: Floor, method: floor}
