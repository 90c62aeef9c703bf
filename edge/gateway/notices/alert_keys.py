"""The keys that a site's alerts can have, by which a misspelt `only` is caught."""

from edge.errors import InputError, suggest
from edge.site.model import Site

_OF_THE_SITE = (
    *("prices", "export prices", "clock", "plan", "limit", "ceiling", "fleet", "notify"),
    *("disk", "damage", "backlog", "influxdb", "influxdb points"),
)
_OF_A_CHARGER = (
    *("shortfall", "fault", "asleep", "disobeys", "silent/charger"),
    *("soc", "product", "quote"),
)
_OF_A_BATTERY = ("disobeys", "silent/battery")


def check_only(place: str, only: tuple[str, ...], site: Site) -> None:
    devices = _devices_by_kind(site)
    kinds = sorted({*_OF_THE_SITE, "silent", *devices})
    keys = [f"{kind}/{name}" for kind, names in devices.items() for name in names]
    for key in only:
        if key not in kinds and key not in keys and not key.startswith("notify/"):
            advice = suggest(key, keys if "/" in key else kinds)
            raise InputError(f'{place}: `only` has "{key}", which is no alert here; {advice}')


def _devices_by_kind(site: Site) -> dict[str, list[str]]:
    devices = {kind: [charger.id for charger in site.chargers] for kind in _OF_A_CHARGER}
    for kind in _OF_A_BATTERY:
        devices.setdefault(kind, []).extend(battery.id for battery in site.batteries)
    devices["meter"] = [meter.id for meter in site.meters]
    for meter in site.meters:
        devices.setdefault(f"silent/{meter.role}", []).append(meter.id)
    return devices
