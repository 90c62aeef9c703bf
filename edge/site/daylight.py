"""When a site's roof can give nothing."""

from astral import Observer
from astral.sun import elevation

from edge.site.model import Site
from edge.timeline import stamp

# An inverter gives less than this as it shuts down for the night.
FADED_KW = 0.1
# On a dull day it may sleep until the sun is this high.
_LOW_SUN_DEGREES = 10
# By the wall clock, for a site with no position.
_MAY_BE_LIGHT_HOURS, _HIGH_SUN_HOURS = range(5, 21), range(9, 15)


def sun_degrees(site: Site, utc: float) -> float | None:
    """Its height above the horizon; None for a site with no position."""
    general = site.general
    if general.latitude is None or general.longitude is None:
        return None
    return float(elevation(Observer(general.latitude, general.longitude), stamp(utc)))


def is_inverter_asleep(site: Site, utc: float, last_kw: float | None) -> bool:
    """Whether a solar meter that has fallen silent since it gave `last_kw` stands for 0 kW."""
    has_faded = last_kw is not None and abs(last_kw) < FADED_KW
    if (degrees := sun_degrees(site, utc)) is not None:
        return degrees < (_LOW_SUN_DEGREES if has_faded else 0)
    return stamp(utc, site.zone).hour not in (_HIGH_SUN_HOURS if has_faded else _MAY_BE_LIGHT_HOURS)
