title: The winning quantizers
origin: ours
caption: >-
  Without noise, the best 2-bit designs wind back and forth through the message probabilities. In
  noise, the best one-bit designs are square waves that put some group's edge near every value.
settings:
  ours: [both laws known, K = 50 for two bits and 250 for one]
seeds: [0]
train: {knowledge: model, quantizer: table}
columns: 2
panels:
  - y: controller
    repeatable: false
    title: "One-hot, two bits, no noise"
    series: [{label: Ours, method: posterior, train: {scheme: onehot}}]
  - y: controller
    repeatable: false
    title: "Parallel, two bits, no noise"
    series: [{label: Ours, method: posterior, train: {scheme: parallel}}]
  - y: controller
    repeatable: false
    title: Groups, one bit, {snr} dB
    each: {snr: [4, 16]}
    series: [{label: Ours, method: posterior, train: {groups: auto, snr_db: "{snr}"}}]
