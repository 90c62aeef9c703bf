"""A forecast that is never wrong about the clouds over the site's first simulated solar meter."""

from math import ceil
from statistics import fmean

from edge.devices.adapter import Context
from edge.devices.feeds.feed import WEATHER_AHEAD, HourlyWeather
from edge.messages import Weather
from edge.simulation import generated
from edge.simulation.house import position_of, seed_of
from edge.site.model import WeatherFeed
from edge.timeline import HOUR, MINUTE, stamp


class SimulatedWeather(HourlyWeather):
    credit = "simulated"

    def __init__(self, _: WeatherFeed, context: Context) -> None:
        super().__init__("simulated", context)
        solar_ids = (meter.id for meter in context.site.meters if meter.role == "solar")
        self._seed = seed_of(next(solar_ids, "weather"))

    async def fetch(self, since: float, now: float) -> list[Weather]:
        starts = range(ceil(since / HOUR) * HOUR, ceil(now + WEATHER_AHEAD), HOUR)
        return [self._hour(start) for start in starts]

    def _hour(self, start: int) -> Weather:
        position = position_of(self.context.site, start)
        moments = range(start + 150, start + HOUR, 5 * MINUTE)
        ghi_w_m2 = fmean(generated.ghi_w_m2(moment, *position, self._seed) for moment in moments)
        temp_c = generated.temp_c(start + HOUR / 2, *position, self._seed)
        return Weather(stamp(start), 60, round(temp_c, 1), round(ghi_w_m2, 1))
