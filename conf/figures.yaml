# Train what the figures need and write a results folder, with its report.
#
#   distest figures
#   distest figures only=paper
#   distest figures only=paper recipe=paper 'seeds=[0]'
#   distest figures 'only=[fig09,fig13]' out=two-figures
#   distest figures only=my_experiment.yaml

only: null              # figure names, paper for the paper's 18, and YAML files of your own; null is every built-in figure
recipe: null            # fast, or paper for the literal minibatch recipe; null is each figure's own
seeds: null             # a list that replaces each figure's own
beside: null            # a results folder, as results/literal, whose verdicts the report gives beside its own
sensor: null            # functions to run in place of those of the same file and name that a figure file gives
design: null            # and classes, as [configs/mine.files/mine.py:Threshold]
out: null               # a new results folder; null is the next results/vNNN
cache: results/.cache   # where trained designs and their measurements are kept
prune: false            # true draws nothing, and deletes from the cache what no built-in figure or only= uses
device: auto            # auto, cpu, cuda or cuda:N
