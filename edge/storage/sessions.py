"""Reads the finished stays and the billing months, and shares each demand charge among the cars.

A stay belongs to the month in which it ended. The month's demand charges are shared by the kWh,
among those stays and the building.
"""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, Literal, NamedTuple

from msgspec import Struct

from edge.common.records import MonthRecord, SessionRecord
from edge.errors import InputError
from edge.site.model import Site
from edge.storage import damage
from edge.storage.schema import MIGRATIONS, sessions_of_format_1
from edge.tariffs.months import BillingMonth
from edge.tariffs.rates import Rates
from edge.timeline import stamp

# A damaged row can hold anything, and a clock that was wrong can have dated one anywhere.
_SOUND = "typeof(arrival) = 'real' AND typeof(energy_kwh) = 'real' AND arrival BETWEEN 0 AND 7e9"
_IN_MONTH = f"departure >= :start AND departure < :end AND {_SOUND}"
_SELECTED = """(:charger IS NULL OR charger = :charger) AND arrival >= :since
    AND (:vehicle IS NULL OR ifnull(vehicle, '') = :vehicle)"""
_TOTALS = """count(*), total(energy_kwh), total(solar_kwh), total(energy_cost), total(saving),
    count(*) - count(energy_cost)"""


class Selection(NamedTuple):
    """None stands for all. The vehicle "" stands for those that were not known."""

    charger: str | None = None
    vehicle: str | None = None
    # The earliest arrival.
    since: float = 0


EVERYTHING = Selection()


class Session(Struct):
    charger: str
    vehicle: str | None
    arrival: datetime
    departure: datetime
    energy_kwh: float
    # The energy's cost and the stay's share of the demand charges.
    cost: float | None
    demand_cost: float
    solar_share: float | None
    saving: float | None


class Totals(Struct):
    name: str | None
    sessions: int
    energy_kwh: float
    cost: float
    demand_cost: float
    solar_share: float | None
    saving: float
    # Sessions from before costs were counted.
    unpriced: int


class MonthTotals(Struct):
    """The site's own figures are None where they are not known, or not to be shown."""

    cars: Totals
    bill: float | None = None
    saving: float | None = None
    peak_kw: float | None = None
    import_kwh: float | None = None
    export_kwh: float | None = None


class Statement(Struct):
    month: MonthTotals
    vehicles: list[Totals]
    chargers: list[Totals]
    # What is left of the bill: the building, fixed charges, and stays that have not ended.
    rest: float | None


class History:
    def __init__(self, sql: sqlite3.Connection, site: Site) -> None:
        self._sql, self._zone, self._calendar = sql, site.zone, Rates(site).calendar

    def month_named(self, name: str) -> BillingMonth:
        """By the year and month in which it starts. Raises ValueError."""
        try:
            first = datetime.strptime(name[:7], "%Y-%m").replace(tzinfo=self._zone)
        except ValueError:
            first = None
        if first is None or not 1971 <= first.year < 2200 or name[7:8] not in ("", "-"):
            raise ValueError(f'"{name[:20]}" is not a month such as 2026-05')
        return self._calendar.month(12 * first.year + first.month - 1)

    def sessions(
        self, month: BillingMonth | None, selection: Selection = EVERYTHING, most: int = -1
    ) -> Iterator[Session]:
        """Newest first."""
        query = f"""SELECT * FROM sessions WHERE {_IN_MONTH} AND {_SELECTED}
            ORDER BY departure DESC LIMIT :most"""
        for each in [month] if month else self._months():
            per_kwh = self._demand_per_kwh(each)
            for row in self._rows(query, each, selection, most=most):
                most -= most > 0
                yield self._session(SessionRecord._make(row), per_kwh)

    def months(self, selection: Selection = EVERYTHING) -> list[MonthTotals]:
        """Newest first."""
        months = (self._month_totals(month, selection) for month in self._months())
        return [month for month in months if month.cars.sessions or month.bill is not None]

    def statement(self, month: BillingMonth, selection: Selection = EVERYTHING) -> Statement:
        """The costs of the vehicles, or of the chargers, and the rest add up to the bill."""
        totals, per_kwh = self._month_totals(month, selection), self._demand_per_kwh(month)
        vehicles, chargers = (
            self._grouped(by, month, selection, per_kwh) for by in ("vehicle", "charger")
        )
        rest = None if totals.bill is None else round(totals.bill - totals.cars.cost, 2)
        return Statement(totals, vehicles, chargers, rest)

    def _rows(
        self, query: str, month: BillingMonth, selection: Selection = EVERYTHING, **more: int
    ) -> list[tuple[Any, ...]]:
        values = selection._asdict() | {"start": month.start, "end": month.end} | more
        return self._sql.execute(query, values).fetchall()

    def _months(self) -> Iterator[BillingMonth]:
        """Those with a stay or a bill, newest first."""
        query = """SELECT max(moment) FROM (
            SELECT max(departure) AS moment FROM sessions WHERE departure BETWEEN 0 AND ?1
            UNION ALL SELECT max(start) FROM months WHERE start BETWEEN 0 AND ?1)"""
        until = 7e9
        while (latest := self._sql.execute(query, [until]).fetchone()[0]) is not None:
            month = self._calendar.month_at(latest)
            yield month
            until = month.start - 1e-3

    def _record(self, month: BillingMonth) -> MonthRecord | None:
        query = "SELECT * FROM months WHERE start >= :start AND start < :end ORDER BY start DESC"
        rows = self._rows(query, month)
        is_sound = rows and all(isinstance(value, float) for value in rows[0][1:])
        return MonthRecord._make(rows[0]) if is_sound else None

    def _demand_per_kwh(self, month: BillingMonth) -> float:
        if not (record := self._record(month)) or not record.demand_cost:
            return 0.0
        query = f"SELECT total(energy_kwh) FROM sessions WHERE {_IN_MONTH}"
        kwh = float(self._rows(query, month)[0][0]) + record.building_kwh
        return record.demand_cost / kwh if kwh > 0 else 0.0

    def _month_totals(self, month: BillingMonth, selection: Selection) -> MonthTotals:
        query = f"SELECT {_TOTALS} FROM sessions WHERE {_IN_MONTH} AND {_SELECTED}"
        (row,) = self._rows(query, month, selection)
        cars = _totals((month.name, *row), self._demand_per_kwh(month))
        cars.cost = round(cars.cost, 2)
        if selection != EVERYTHING or (record := self._record(month)) is None:
            return MonthTotals(cars)
        figures = record.bill, record.saving, record.peak_kw, record.import_kwh, record.export_kwh
        return MonthTotals(cars, *(round(figure, 2) for figure in figures))

    def _grouped(
        self,
        by: Literal["vehicle", "charger"],
        month: BillingMonth,
        selection: Selection,
        per_kwh: float,
    ) -> list[Totals]:
        query = f"""SELECT CAST({by} AS TEXT), {_TOTALS} FROM sessions
            WHERE {_IN_MONTH} AND {_SELECTED} GROUP BY {by} ORDER BY total(energy_kwh) DESC"""
        groups = [_totals(row, per_kwh) for row in self._rows(query, month, selection)]
        # Rounding the running total loses no cent between the parts.
        running = accumulate((group.cost for group in groups), initial=0.0)
        for group, (before, after) in zip(groups, pairwise(running), strict=True):
            group.cost = round(round(after, 2) - round(before, 2), 2)
        return groups

    def _session(self, record: SessionRecord, demand_per_kwh: float) -> Session:
        kwh, demand_cost = record.energy_kwh, record.energy_kwh * demand_per_kwh
        solar_kwh, cost, saving = (
            value if isinstance(value, float) else None
            for value in (record.solar_kwh, record.energy_cost, record.saving)
        )
        return Session(
            str(record.charger),
            record.vehicle and str(record.vehicle),
            stamp(round(record.arrival), self._zone),
            stamp(round(record.departure), self._zone),
            round(kwh, 3),
            cost=None if cost is None else round(cost + demand_cost, 4),
            demand_cost=round(demand_cost, 4),
            solar_share=round(solar_kwh / kwh, 3) if kwh and solar_kwh is not None else None,
            saving=None if saving is None else round(saving, 4) + 0.0,
        )


def _totals(row: tuple[Any, ...], demand_per_kwh: float) -> Totals:
    name, count, kwh, solar_kwh, energy_cost, saving, unpriced = row
    return Totals(
        name,
        count,
        round(kwh, 3),
        cost=energy_cost + kwh * demand_per_kwh,
        demand_cost=round(kwh * demand_per_kwh, 2),
        solar_share=round(solar_kwh / kwh, 3) if kwh and unpriced < count else None,
        saving=round(saving, 2) + 0.0,
        unpriced=unpriced,
    )


@contextmanager
def reading_history(path: Path, site: Site) -> Iterator[History]:
    """Beside a gateway that may be running, and without changing its file."""
    if not path.is_file():
        raise InputError(f"{path}: does not exist; the gateway makes it when it first runs")
    try:
        with closing(damage.connect(f"{path.resolve().as_uri()}?mode=ro")) as sql:
            (version,) = sql.execute("PRAGMA user_version").fetchone()
            if version > len(MIGRATIONS):
                raise InputError(f"{path}: was written by a newer Tidewatt (format {version})")
            if version == 1:
                sql.executescript(sessions_of_format_1())
            yield History(sql, site)
    except sqlite3.Error as error:
        raise InputError(f"{path}: cannot be read: {error}") from None
