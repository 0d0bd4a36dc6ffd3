import torch
from torch import nn


def network(inputs, width, outputs, last):
    hidden = [nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()]
    return nn.Sequential(*hidden, nn.Linear(width, outputs), last)


class Paper:
    def __init__(self, steps=600):
        self.steps = steps
        self.controller_ = network(1, 20, 2, nn.Softmax(1))
        self.fusion_ = network(2, 30, 1, nn.Tanh())

    def minimise(self, loss, module):
        adam = torch.optim.Adam(module.parameters(), lr=0.02)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, self.steps)
        for _ in range(self.steps):
            adam.zero_grad()
            loss().log().backward()
            adam.step()
            schedule.step()

    def objective(self, task, errors):
        return task.weights @ errors

    def fit(self, task):
        def risk(law, rule=None):
            return self.objective(task, task.errors(law, rule))

        self.minimise(lambda: risk(task.law(self.controller_)), self.controller_)
        law = task.law(self.controller_).detach()
        self.minimise(lambda: risk(law, self.fusion_), self.fusion_)

    def encode(self, readings, rng):
        ones = self.controller_(torch.tensor(readings).float().reshape(-1, 1))[:, 1]
        return rng.random(readings.shape) < ones.numpy().reshape(readings.shape)

    def estimate(self, messages):
        counts = torch.stack([torch.tensor(messages == u).sum(1) for u in (0, 1)], 1)
        return self.fusion_(counts / counts.sum(1, keepdim=True))


class Minimax(Paper):
    def objective(self, task, errors):
        return (30 * errors.log()).logsumexp(0).div(30).exp()  # a smooth maximum
