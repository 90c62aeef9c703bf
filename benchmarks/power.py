"""The solar and load forecasters on four generated months: time a step, and what the band holds."""

import time

import numpy as np

from edge.learners.forecaster import Surroundings
from edge.learners.power.forecaster import power_forecaster
from edge.studies.forecast.record import generated_record
from edge.timeline import Steps

DAY_AHEAD = 96


def main() -> None:
    for kind in ("pv", "load"):
        record = generated_record(kind, months=4)
        forecaster = power_forecaster(kind, record.site, 900, Surroundings())
        values, outlooks = record.values.tolist()[:-DAY_AHEAD], []
        began = time.process_time()
        for index, value in enumerate(values):
            outlooks.append(forecaster.predict(Steps(record.start_of(index), 900, DAY_AHEAD)))
            forecaster.learn(record.start_of(index), value)
        micros = (time.process_time() - began) / len(values) * 1e6
        _, low, high = np.array(outlooks).swapaxes(0, 1)
        actual = np.lib.stride_tricks.sliding_window_view(record.values, DAY_AHEAD)[: len(values)]
        held = ((low <= actual) & (actual <= high))[high > 0].mean()
        print(
            f"{kind}: {micros:.0f} µs of CPU to learn and predict a day; the band held {held:.0%}"
        )
