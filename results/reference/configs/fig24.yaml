title: What mean fusion loses
origin: ours
caption: >-
  The test of claim 14: for one quantizer, the MSE of the best rule that sees only the means, over
  that of the best rule that sees every message. It rises above 1 only for parallel bits in noise.
settings:
  ours: [both laws known, table quantizers for K = 20 at a twentieth of the usual search effort]
train: {knowledge: model, quantizer: table, k_s: 20, effort: 0.05}
columns: 2
panels:
  - title: Binary at 12 dB
    each: {case: [binary at 12 dB]}
    values: [5, 10, 20, 40]
    relative_to: Best rule on all messages
    ylabel: MSE over the best rule's
    series:
      - {label: Best rule on the means, method: means, train: {scheme: binary, snr_db: 12}}
      - {label: Best rule on all messages, method: bound, train: {scheme: binary, snr_db: 12}}
  - title: One-hot at 12 dB
    each: {case: [one-hot at 12 dB]}
    values: [5, 10, 20, 40]
    relative_to: Best rule on all messages
    ylabel: MSE over the best rule's
    series:
      - {label: Best rule on the means, method: means, train: {scheme: onehot, snr_db: 12}}
      - {label: Best rule on all messages, method: bound, train: {scheme: onehot, snr_db: 12}}
  - title: Parallel without noise
    each: {case: [parallel without noise]}
    values: [5, 10, 20, 40]
    relative_to: Best rule on all messages
    ylabel: MSE over the best rule's
    series:
      - {label: Best rule on the means, method: means, train: {scheme: parallel, snr_db: null}}
      - {label: Best rule on all messages, method: bound, train: {scheme: parallel, snr_db: null}}
  - title: Parallel at 12 dB
    each: {case: [parallel at 12 dB]}
    values: [5, 10, 20, 40]
    relative_to: Best rule on all messages
    ylabel: MSE over the best rule's
    series:
      - {label: Best rule on the means, method: means, train: {scheme: parallel, snr_db: 12}}
      - {label: Best rule on all messages, method: bound, train: {scheme: parallel, snr_db: 12}}
