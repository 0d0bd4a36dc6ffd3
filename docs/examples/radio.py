import numpy as np
import torch
from networks import Paper, network


class Soft(Paper):
    def fit(self, task):
        self.cuts_ = task.cuts
        self.fusion_ = network(len(self.cuts_) + 1, 30, 1)
        super().fit(task)

    def rule(self, frequencies):
        return self.fusion_(8 * frequencies - 0.5)

    def estimate(self, ratios):
        levels = np.searchsorted(self.cuts_, ratios[..., 0])
        counts = np.eye(len(self.cuts_) + 1)[levels].sum(1, where=ratios != 0)
        return self.rule(torch.tensor(counts / counts.sum(1, keepdims=True)).float())


class OverTheAir(Paper):
    def fit(self, task):
        self.sensors_, self.fusion_ = task.sensors, network(1, 30, 1)
        super().fit(task)

    def rule(self, sums):
        return self.fusion_(2 * sums / self.sensors_)

    def estimate(self, sums):
        return self.rule(torch.tensor(sums).float())
