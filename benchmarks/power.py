"""The solar and load forecasters on four generated months: time a step, and what the band holds."""

import time

import numpy as np

from edge.learners.forecaster import Surroundings
from edge.learners.power.forecaster import power_forecaster
from edge.studies.forecast.dataset import generated_dataset
from edge.timeline import Steps

DAY_AHEAD = 96


def main() -> None:
    for kind in ("pv", "load"):
        dataset = generated_dataset(kind, months=4)
        forecaster = power_forecaster(kind, dataset.site, 900, Surroundings())
        values, outlooks = dataset.values.tolist()[:-DAY_AHEAD], []
        began = time.process_time()
        for index, value in enumerate(values):
            outlooks.append(forecaster.predict(Steps(dataset.start_of(index), 900, DAY_AHEAD)))
            forecaster.learn(dataset.start_of(index), value)
        micros = (time.process_time() - began) / len(values) * 1e6
        _, low, high = np.array(outlooks).swapaxes(0, 1)
        actual = np.lib.stride_tricks.sliding_window_view(dataset.values, DAY_AHEAD)[: len(values)]
        held = ((low <= actual) & (actual <= high))[high > 0].mean()
        print(
            f"{kind}: {micros:.0f} µs of CPU to learn and predict a day; the band held {held:.0%}"
        )
