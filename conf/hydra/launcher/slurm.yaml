# hydra/launcher=slurm: one array task a job. Needs the slurm extra.
# Change any key on the command line, as in hydra.launcher.partition=gpu hydra.launcher.gres=gpu:1.
defaults:
  - submitit_slurm

timeout_min: 60
max_num_timeout: 3  # times that a job is requeued when its time is up; it resumes from its checkpoint
cpus_per_task: 1
mem_gb: 4  # left out if you ask for memory in another way, such as mem_per_cpu
array_parallelism: 64
