# Worker processes on this machine's cores: the default for sweeps and figures.
_target_: distest_cli.commands.launch.run_in_pool
n_jobs: null  # the most workers; null is as many as the cores and the free memory allow
