"""Prices from a CSV file, which is read again whenever it changes."""

from edge.devices.adapter import Context
from edge.devices.feeds.feed import FURTHEST_AHEAD, PriceFeed
from edge.errors import InputError
from edge.files.samples import Samples, read_samples
from edge.messages import Price
from edge.runtime.threads import in_thread
from edge.site.links.api import Api
from edge.site.tariff import Market
from edge.timeline import MINUTE, stamp


class PriceFile(PriceFeed):
    poll_seconds = 10.0

    def __init__(self, market: Market, context: Context) -> None:
        if market.file is None:
            raise InputError(f'{market.table}: the driver "file" needs a `file`')
        (market.api or Api()).only(market.table, "file", "scale")
        super().__init__("file", market, context)
        self._path = market.file
        self._unit, self._scale = market.unit, market.scale
        self._read: tuple[tuple[int, int], Samples] | None = None

    async def fetch(self, since: float, now: float) -> list[Price]:
        samples = await in_thread(self._samples, seconds=120)
        ends = samples.starts + samples.seconds
        wanted = (ends > since) & (samples.starts < now + FURTHEST_AHEAD)
        return [
            Price(stamp(start), per_kwh, samples.seconds / MINUTE)
            for start, per_kwh in zip(
                samples.starts[wanted].tolist(), samples.values[wanted].tolist(), strict=True
            )
        ]

    def _samples(self) -> Samples:
        try:
            status = self._path.stat()
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        version = status.st_mtime_ns, status.st_size
        if self._read is None or self._read[0] != version:
            samples = read_samples(self._path, "price", self.context.site.zone)
            self._read = version, samples.per_kwh(self._unit).scaled(self._scale)
        return self._read[1]
