import torch
from torch import nn


def network(inputs, width, outputs):
    hidden = [nn.Linear(inputs, width), nn.Tanh(), nn.Linear(width, width), nn.Tanh()]
    return nn.Sequential(*hidden, nn.Linear(width, outputs))


class Paper:
    def __init__(self, steps=600):
        self.steps = steps
        self.controller_ = network(1, 20, 2).append(nn.Softmax(1))
        self.fusion_ = network(2, 30, 1)

    def rule(self, frequencies):
        return self.fusion_(4 * frequencies - 2)  # centred inputs train faster

    def objective(self, task, errors):
        return task.weights @ errors

    def minimise(self, task, module, errors):
        adam = torch.optim.Adam(module.parameters(), lr=0.05, betas=(0.9, 0.99))
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, self.steps)
        for _ in range(self.steps):
            adam.zero_grad()
            self.objective(task, errors()).log().backward()
            adam.step()
            schedule.step()

    def fit(self, task):
        self.minimise(task, self.controller_, lambda: task.errors(task.law(self.controller_)))
        law = task.law(self.controller_).detach()
        self.minimise(task, self.fusion_, lambda: task.errors(law, self.rule))

    def encode(self, readings, rng):
        ones = self.controller_(torch.tensor(readings).float().reshape(-1, 1))[:, 1]
        return rng.random(readings.shape) < ones.numpy().reshape(readings.shape)

    def estimate(self, messages):
        counts = torch.stack([torch.tensor(messages == u).sum(1) for u in (0, 1)], 1)
        return self.rule(counts / counts.sum(1, keepdim=True))


class Minimax(Paper):
    def objective(self, task, errors):
        return torch.linalg.vector_norm(errors, 50)  # a smooth stand-in for the largest
