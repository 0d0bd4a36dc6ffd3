import numpy as np

from distest_cli import Encoder, FusionCentre


class Sensors(Encoder):
    remembers = False

    def encode(self, state, readings, dither, broadcast):
        return state, readings > broadcast[:, None]


class Centre(FusionCentre):
    remembers, block = False, 1000

    def rounds(self, sensors):
        return [slice(sensor, sensor + 1) for sensor in range(sensors)]

    def start(self, rows, before):
        return np.zeros(rows), 1.0  # the middle of an interval, and half of its width

    def broadcast(self, state):
        return state[0]

    def update(self, state, messages):
        (middle, half), sent = state, messages[:, 0]
        return middle + np.where(sent < 0, 0, sent - 0.5) * half, half / 2

    def estimate(self, state):
        middle, half = state
        return middle, half**2 / 3


class Bisection:
    def encoder(self):
        return Sensors()

    def centre(self):
        return Centre()
