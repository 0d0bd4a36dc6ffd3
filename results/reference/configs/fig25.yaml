title: Sensors of three grades
origin: ours
caption: >-
  60 one-bit sensors, a third each with 1, 2 and 4 times the noise's standard deviation. The SNR is
  that of the best third. The first line is the paper's one network for all, trained for the middle
  grade and given the best fusion for the true mix. A network for each grade does better, and groups
  of edges within each grade better again.
settings:
  ours: [both laws known, "noise.scales=[1,2,4]", one seed]
seeds: [0]
train: {knowledge: model, k_s: 60, k_f: 60, noise: {scales: [1, 2, 4]}}
panels:
  - x: snr_db
    xlabel: SNR of the best sensors (dB)
    values: [4, 10, 16, 22]
    series:
      - label: One network for all
        method: bound
        train: {snr_db: "{x}", noise: {scales: [2]}}
        test: {noise: {scales: [1, 2, 4]}}
      - {label: A network for each grade, train: {snr_db: "{x}"}}
      - {label: "Ours: groups", method: posterior, train: {snr_db: "{x}", groups: auto}}
      - {label: "Threshold, best fusion", method: threshold}
      - {label: Unquantized limit, method: unquantized}
      - {label: Floor, method: floor}
