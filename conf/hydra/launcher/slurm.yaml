# hydra/launcher=slurm: one array task a job. Needs the slurm extra.
# Change any key on the command line, as in hydra.launcher.partition=gpu hydra.launcher.gres=gpu:1.
defaults:
  - submitit_slurm

timeout_min: 60
cpus_per_task: 1
mem_gb: 4
array_parallelism: 64
