import torch
from torch import nn


def network(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, 16), nn.Tanh(), nn.Linear(16, outputs))


class Gumbel:
    """A Gumbel-softmax encoder, and a fusion network on the frequencies of the messages."""

    def __init__(self, rate=0.01, temperature=1.0, steps=400):
        self.rate, self.temperature, self.steps = rate, temperature, steps

    def fit(self, task):
        self.encoder_ = network(1, 2**task.bits).to(task.device)
        self.fusion_ = network(2**task.bits, 1).to(task.device)
        adam = torch.optim.Adam(nn.Sequential(self.encoder_, self.fusion_).parameters(), self.rate)
        schedule = torch.optim.lr_scheduler.CosineAnnealingLR(adam, self.steps)
        for _ in range(self.steps):
            theta, readings = (torch.tensor(x).float().to(task.device) for x in task.sample(128))
            logits = self.encoder_(readings[..., None])
            sent = nn.functional.gumbel_softmax(logits, self.temperature, hard=True)
            loss = (self.fusion_(sent.mean(1))[:, 0] - theta).square().mean()
            adam.zero_grad()
            loss.backward()
            adam.step()
            schedule.step()
            task.log("joint", loss)

    def encode(self, readings, rng):
        logits = self.encoder_(torch.tensor(readings).float()[..., None]).numpy()
        return (logits + rng.gumbel(size=logits.shape)).argmax(2)

    def estimate(self, messages):
        sent = torch.tensor(messages)[..., None] == torch.arange(self.fusion_[0].in_features)
        return self.fusion_(sent.sum(1) / sent.sum((1, 2))[:, None].clamp_min(1))[:, 0]
