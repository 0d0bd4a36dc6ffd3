defaults:
  - joblib

n_jobs: 2
