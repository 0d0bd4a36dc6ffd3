# Set finished runs side by side, as a table and a plot for a paper. Nothing is trained.
#
#   distest compare 'runs=[sweep]' output=paper
#   distest compare 'runs=[ours,theirs]' 'labels=[Ours,Theirs]' x=snr_db output=paper

runs: null              # run folders and sweep folders, or patterns such as runs/snr*
output: null            # a folder for table.csv, table.md, table.tex, plot.pdf and plot.png; null only prints
x: null                 # the plot's x axis: a key that differs, sensors or total_bits; null is the first that holds numbers
methods: null           # rows of metrics.csv, design for the deployed rule, baseline for the best one; null is [design,baseline,floor]
labels: null            # a name for each folder in runs, or else for each line of the plot
metric: null            # mse, rmse, db, or worst for the largest MSE at any true value; null is mse, or rmse for measured runs
