"""The sun on a simulated site's roofs, and the loads in its house."""

from zlib import crc32

from edge.simulation import generated
from edge.site.model import Site
from edge.timeline import HOUR, MINUTE, stamp


def seed_of(device_id: str) -> int:
    return crc32(device_id.encode())


def position_of(site: Site, utc: float) -> tuple[float, float]:
    """Latitude and longitude; for a site that gives none, a place where noon is near 12:00."""
    if site.general.latitude is not None and site.general.longitude is not None:
        return site.general.latitude, site.general.longitude
    offset = stamp(utc, site.zone).utcoffset()
    return 40.0, 15 * offset.total_seconds() / HOUR if offset else 0.0


class House:
    """Powers are by the id of the meter on them. A load with no meter has the id ""."""

    def __init__(self, site: Site) -> None:
        self._site, self._settings = site, site.simulation
        self._roofs = [meter.id for meter in site.meters if meter.role == "solar"]
        self._loads = [meter.id for meter in site.meters if meter.role == "load"]
        load_kw = len(self._loads) if self._settings.load_kw is None else self._settings.load_kw
        self._loads = self._loads or [""]
        self._mean_kw = load_kw / len(self._loads)
        self._minute: float | None = None

    def sun_kw(self, utc: float) -> dict[str, float]:
        """What each roof could give."""
        self._refresh(utc)
        if not self._settings.broken_cloud:
            return self._sun_kw
        return {
            name: kw * generated.cloud_share(utc, seed_of(name))
            for name, kw in self._sun_kw.items()
        }

    def load_kw(self, utc: float) -> dict[str, float]:
        """Without the pulse."""
        self._refresh(utc)
        return self._load_kw

    def pulse_kw(self, utc: float) -> float:
        settings = self._settings
        return settings.pulse_kw * (utc % settings.pulse_period_seconds < settings.pulse_seconds)

    def _refresh(self, utc: float) -> None:
        if self._minute != utc // MINUTE:
            self._minute, site = utc // MINUTE, self._site
            position, peak_kw = position_of(site, utc), self._settings.solar_kw
            self._sun_kw = {
                name: generated.solar_kw(utc, *position, peak_kw, seed_of(name))
                for name in self._roofs
            }
            self._load_kw = {
                name: generated.load_kw(utc, site.zone, self._mean_kw, seed_of(name))
                for name in self._loads
            }
