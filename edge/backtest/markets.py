"""A site's market prices from files, just as its feeds would have published them."""

from pathlib import Path

from edge.errors import InputError
from edge.files.reader import Reader
from edge.files.samples import Samples
from edge.site.model import Site
from edge.site.tariff import ExportMarket, Market


def read_prices(site: Site, path: Path | None, reader: Reader) -> Samples | None:
    if site.tariff.market is None:
        return _refuse_unused(path, "prices", Market.table)
    return _read(site, site.tariff.market, path, reader, "prices", "buys")


def read_export_prices(site: Site, path: Path | None, reader: Reader) -> Samples | None:
    if site.tariff.export_market is None:
        return _refuse_unused(path, "export-prices", ExportMarket.table)
    return _read(site, site.tariff.export_market, path, reader, "export-prices", "sells")


def _read(
    site: Site, market: Market, path: Path | None, reader: Reader, flag: str, verb: str
) -> Samples:
    if not (path := path or market.file):
        raise InputError(f"the site {verb} at market prices: give them with --{flag} FILE")
    prices = reader.prices(flag, path, site.zone, market.unit, site.tariff.currency)
    return prices.scaled(market.scale)


def _refuse_unused(path: Path | None, flag: str, table: str) -> Samples | None:
    if path:
        raise InputError(f"--{flag} needs a [{table}] in the site file, to give their unit")
    return None
