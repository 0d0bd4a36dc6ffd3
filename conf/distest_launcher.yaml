# The default launcher. In distest_root.yaml itself, this override would win over a preset's.
defaults:
  - override /hydra/launcher: local
