"""Hourly temperature and sunlight from Open-Meteo: https://open-meteo.com/en/docs"""

import msgspec

from edge.devices import http
from edge.devices.adapter import Context
from edge.devices.feeds.feed import WEATHER_AHEAD, WEATHER_BACKFILL, HourlyWeather
from edge.devices.feeds.replies import decode
from edge.errors import InputError
from edge.messages import Weather
from edge.site.model import WeatherFeed
from edge.timeline import DAY, HOUR, stamp

URL = "https://api.open-meteo.com/v1/forecast"


class _Hourly(msgspec.Struct):
    time: list[int]
    temperature_2m: list[float | None]
    shortwave_radiation: list[float | None]

    def __post_init__(self) -> None:
        if not len(self.time) == len(self.temperature_2m) == len(self.shortwave_radiation):
            raise ValueError("the columns differ in length")


class _Forecast(msgspec.Struct):
    hourly: _Hourly


class OpenMeteo(HourlyWeather):
    credit = "weather data by Open-Meteo.com, CC BY 4.0"

    def __init__(self, settings: WeatherFeed, context: Context) -> None:
        general, url = context.site.general, http.checked(settings.url or URL, "weather")
        if general.latitude is None or general.longitude is None:
            raise InputError('weather: "open-meteo" needs `latitude` and `longitude` in [site]')
        super().__init__("open-meteo", context)
        query = {
            # About a kilometre: as fine as the weather models, without naming the house.
            "latitude": round(general.latitude, 2),
            "longitude": round(general.longitude, 2),
            "hourly": "temperature_2m,shortwave_radiation",
            "timeformat": "unixtime",
            "past_days": WEATHER_BACKFILL // DAY,
            # Days are whole and count today, and the last hour needs the reading at its end.
            "forecast_days": WEATHER_AHEAD // DAY + 2,
        }
        self._url = http.with_query(url, query)

    async def fetch(self, since: float, now: float) -> list[Weather]:
        body = await http.get(self._url)
        return parse_reply(body, since, now + WEATHER_AHEAD)


def parse_reply(body: bytes, since: float, until: float) -> list[Weather]:
    """A row holds the temperature at its time, and the mean sunlight of the hour before it."""
    hourly = decode(body, _Forecast, "Open-Meteo's reply is not an hourly forecast").hourly
    temps_c = _plausible(hourly.time, hourly.temperature_2m, -100, 100)
    # A model's rounding can leave the night a little below zero.
    ghis_w_m2 = _plausible(hourly.time, hourly.shortwave_radiation, -10, 2000)
    hours = []
    for start in sorted({time for time in hourly.time if since <= time < until}):
        first, last = temps_c.get(start), temps_c.get(start + HOUR)
        temp_c = None if first is None or last is None else round((first + last) / 2, 2)
        ghi_w_m2 = max(ghis_w_m2[start + HOUR], 0.0) if start + HOUR in ghis_w_m2 else None
        if temp_c is not None or ghi_w_m2 is not None:
            hours.append(Weather(stamp(start), 60, temp_c, ghi_w_m2))
    return hours


def _plausible(
    times: list[int], values: list[float | None], low: float, high: float
) -> dict[int, float]:
    pairs = zip(times, values, strict=True)
    return {time: value for time, value in pairs if value is not None and low <= value <= high}
