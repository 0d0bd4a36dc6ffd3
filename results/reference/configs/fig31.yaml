title: Two bits, against textbook quantizers
origin: ours
caption: >-
  Twenty sensors send two bits each. The paper's one-hot design is trained at each SNR. Every
  baseline also sends two bits, and is fused by the posterior mean. Panel (b) divides each MSE by
  that of the Lloyd–Max quantizer.
settings:
  ours: [K = 20, SNRs from 0 to 16 dB, the posterior mean for the paper's design too]
train: {bits: 2, k: 20, snr_db: "{x}"}
columns: 2
panels:
  - x: snr_db
    values: &snrs [0, 4, 8, 12, 16]
    series:
      - &learned {label: "Paper's, one-hot", method: posterior}
      - &uniform {label: Uniform, method: uniform}
      - &lloyd {label: Lloyd–Max, method: lloyd_max}
      - &dithered {label: Dithered, method: dithered}
      - {label: Floor, method: floor}
  - x: snr_db
    values: *snrs
    relative_to: Lloyd–Max
    series: [*learned, *uniform, *lloyd, *dithered]
