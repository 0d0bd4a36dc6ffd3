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
    def __init__(self, step):
        self.step = step

    def start(self, rows, levels):
        return 0.0 if levels is None else levels

    def update(self, levels, messages):  # one row at a time, since block is 1
        return 0.99 * levels + np.where(messages < 0, 0, self.step * (2 * messages - 1))

    def estimate(self, levels):
        return levels.mean(1), None


class Delta:
    def __init__(self, step=0.15):
        self.step = step

    def encoder(self):
        return Sensors(self.step)

    def centre(self):
        return Centre(self.step)
