"""`tidewatt learn`: warms or resets the learners of a gateway that is stopped."""

from contextlib import closing
from pathlib import Path

from edge.controllers.core import Core, persistence
from edge.controllers.state.intake import LEARNERS, PRICE_HISTORY
from edge.errors import InputError, suggest
from edge.files.reader import Reader
from edge.files.samples import Samples
from edge.gateway.simulation import state_folder
from edge.learners.habits import Arrival
from edge.site.model import Site
from edge.storage.database import Batch, Database, PriceRow
from edge.timeline import DAY, MINUTE, Now, Steps

# The flag that gives each signal's file, and the quantity in it.
_FILES = {
    "price": ("prices", "price"),
    "solar": ("pv", "pv"),
    "load": ("load", "load"),
    "charging": ("ev", "ev"),
}
_MOST_DAYS = 730


def warm_start(
    site: Site, files: dict[str, Path], resets: list[str], now: Now, reader: Reader | None = None
) -> list[str]:
    """A learner starts afresh from its file, but prices add to those known."""
    core, batch, notes = Core(site, now), Batch(forgets_prices="price" in resets), []
    available = {"emissions", *core.learning.signals, *(["price"] if site.tariff.market else [])}
    for signal in (*resets, *files):
        if signal not in LEARNERS:
            raise InputError(f'there is no learner "{signal}"; {suggest(signal, LEARNERS)}')
        if signal == "habits" and not site.learns_routines:
            raise InputError('nothing in the site file has routine = "learned"')
        if signal not in (*available, "habits"):
            raise InputError(f"the site file has nothing that measures {signal}")
    notes += [f"{signal}: reset" for signal in resets]
    for signal, path in files.items():
        if signal == "habits":
            count = _recall_stays(core, path, reader or Reader(), now.utc)
            notes.append(f"habits: learned {count:,} stays from {path}")
            continue
        address, quantity = _FILES[signal]
        samples = (reader or Reader()).samples(address, path, quantity, site.zone)
        if signal == "price":
            count = _store_prices(site, samples, batch, now.utc)
        else:
            count = _warm_forecaster(core, signal, samples, now.utc)
        notes.append(f"{signal}: learned {count:,} intervals from {path}")
    with closing(Database(state_folder(site))) as database:
        persistence.restore(
            core, {k: v for k, v in database.documents().items() if k == "scorecards"}
        )
        for signal in (*resets, *files):
            core.learning.scorecards.pop(signal, None)
        changed = {"scorecards", *(f"learner/{signal}" for signal in (*resets, *files))}
        saved = persistence.save_learners(core) | persistence.save_forecasters(core)
        batch.documents = {name: document for name, document in saved.items() if name in changed}
        database.write(batch)
    return notes


def _recall_stays(core: Core, path: Path, reader: Reader, utc: float) -> int:
    stays = reader.stays("sessions", path, list(core.loadpoints), core.site.zone)
    if not (ended := [stay for stay in stays if stay.departure <= utc]):
        raise InputError(f"{path}: has no stay that has ended")
    for stay in sorted(ended, key=lambda stay: stay.departure):
        arrival = Arrival(stay.arrival, stay.charger, stay.vehicle, *(stay.stated or ()))
        core.routines.habits.learn_one(arrival, stay.departure, stay.energy_kwh)
    return len(ended)


def _store_prices(site: Site, samples: Samples, batch: Batch, utc: float) -> int:
    assert site.tariff.market
    recent = (samples.starts > utc - PRICE_HISTORY) & (samples.starts < utc + DAY)
    if not recent.any():
        raise InputError(f"{samples.path}: has no price from the last 36 days, the only ones used")
    per_kwh = samples.per_kwh(site.tariff.market.unit).values[recent] * site.tariff.market.scale
    rows = zip(samples.starts[recent].tolist(), per_kwh.tolist(), strict=True)
    batch.prices = [PriceRow(start, samples.seconds / MINUTE, price) for start, price in rows]
    return len(batch.prices)


def _warm_forecaster(core: Core, name: str, samples: Samples, utc: float) -> int:
    signal, end = core.learning.signals[name], min(samples.end, utc)
    if samples.starts[0] >= end:
        raise InputError(f"{samples.path}: lies in the future")
    steps = Steps.covering(max(samples.starts[0], end - _MOST_DAYS * DAY), end, signal.seconds)
    return signal.warm(steps, samples.over(steps))
