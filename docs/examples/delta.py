import numpy as np

from distest_cli import Encoder, FusionCentre


class Sensors(Encoder):
    def __init__(self, step):
        self.step = step

    def start(self, sensors):
        return np.zeros(sensors)

    def encode(self, levels, readings, dither, broadcast):
        messages = np.empty(readings.shape)
        for row, values in enumerate(readings):
            messages[row] = above = values > levels
            levels = 0.99 * levels + np.where(np.isnan(values), 0, self.step * (2 * above - 1))
        return levels, messages


class Centre(FusionCentre):
    block = 1000  # rows at once; the state is the levels after each of them

    def __init__(self, step):
        self.step = step

    def start(self, rows, before):
        return 0.0 if before is None else before[-1]

    def update(self, levels, messages):
        moves = np.where(messages < 0, 0, self.step * (2 * messages - 1))
        return np.array([levels := 0.99 * levels + move for move in moves])

    def estimate(self, levels):
        return levels.mean(1), None


class Delta:
    def __init__(self, step=0.15):
        self.step = step

    def encoder(self):
        return Sensors(self.step)

    def centre(self):
        return Centre(self.step)
