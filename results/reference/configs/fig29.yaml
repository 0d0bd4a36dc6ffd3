title: The learned controller in noise
origin: ours
caption: >-
  The G(x) behind Figures 12 to 14, for the first seed, beside SQMLF's sine. In strong noise the
  learned G is one threshold. In moderate noise it rises and falls several times, and only the noise
  smooths it into the γ of Figure 12. A design that is tested with less noise than it was trained
  for loses that smoothing, which is much of why claim 9 misses.
settings:
  ours: [the six SNRs of Figure 12]
seeds: [0]
columns: 3
panels:
  - y: controller
    repeatable: false
    title: "{snr} dB"
    each: {snr: [-4, 0, 4, 8, 12, 16]}
    series:
      - {label: Learned, train: {snr_db: "{snr}"}}
      - {label: Sine, method: sine, test: {snr_db: "{snr}"}}
