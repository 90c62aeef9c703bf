"""The demo's history in InfluxDB: when it takes place, and that all of it arrives."""

from contextlib import closing
from datetime import datetime, timedelta

from edge.errors import LinkError
from edge.site.model import Site
from edge.site.services import InfluxDb
from edge.storage.database import Database
from edge.storage.influx import Influx
from edge.timeline import DAY, HOUR, stamp

# A gateway ships the rest at its next start, but the demo's files end with it.
SHIPPING_SECONDS = 300


def latest_start(usual: datetime, hours: float, now: float) -> datetime:
    """The usual time of day, on the last date from which the run is over by `now`.

    >>> usual = datetime.fromisoformat("2026-04-20 17:00-05:00")
    >>> print(latest_start(usual, 24, usual.timestamp() + 9.5 * DAY))
    2026-04-28 17:00:00-05:00
    """
    latest = now - hours * HOUR
    start = datetime.combine(stamp(latest).astimezone(usual.tzinfo).date(), usual.timetz())
    return start if start.timestamp() <= latest else start - timedelta(seconds=DAY)


async def try_writing(settings: InfluxDb) -> None:
    """A wrong address, token or bucket should show before the run, not after it."""
    await Influx(settings).probe()


def require_shipped(site: Site) -> None:
    if site.influxdb and site.general.state_dir:
        with closing(Database(site.general.state_dir)) as database:
            if database.unshipped:
                raise LinkError(
                    f"{site.influxdb.url} stopped taking writes; "
                    f"the last {database.unshipped:,} messages are not in it"
                )
