"""One made-up home in the layouts of many utilities and portals. Each must give its very power."""

import json
from datetime import UTC, datetime, timedelta
from itertools import accumulate, groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge.errors import InputError
from edge.files.hints import Hints
from edge.files.samples import read_samples

ZONE = ZoneInfo("Europe/Madrid")
WINTER, SPRING, AUTUMN = "2025-01-14", "2025-03-29", "2025-10-25"


class Row(NamedTuple):
    start: datetime
    end: datetime
    # In kWh.
    bought: float
    sold: float

    @property
    def is_day(self):
        return 7 <= self.start.hour < 22


def home(first=WINTER, minutes=60, zone=ZONE):
    """Two days. At 10:00 and 15:00 the meter counts both ways."""
    start = datetime.fromisoformat(first).replace(tzinfo=zone)
    moments = range(int(start.timestamp()), int((start + timedelta(2)).timestamp()), minutes * 60)
    rows = []
    for number, moment in enumerate(moments):
        start, end = (datetime.fromtimestamp(moment + s, zone) for s in (0, minutes * 60))
        bought = 0 if 10 < start.hour < 15 else (100 + number * 37 % 90) / 1000
        sold = (10 <= start.hour <= 15) * (300 + number * 61 % 97) / 1000
        rows.append(Row(start, end, bought, sold))
    return rows


def days(rows):
    return [list(day) for _, day in groupby(rows, lambda row: row.start.date())]


def numbered(rows):
    return [(number, row) for day in days(rows) for number, row in enumerate(day, 1)]


def comma(kwh):
    return f"{kwh:.3f}".replace(".", ",")


def csv(header, lines):
    return "\n".join([header, *lines])


def both(rows, bought, sold):
    return [(row, *way) for row in rows for way in ((bought, row.bought), (sold, row.sold))]


def counters(rows):
    """Day and night totals of each direction, at every edge."""
    flows = [
        np.array([r.bought * r.is_day, r.bought * (not r.is_day), r.sold, 0]).round(3) for r in rows
    ]
    totals = accumulate(flows, initial=np.array([5000.0, 4000, 900, 70]))
    return zip([rows[0].start, *(row.end for row in rows)], totals, strict=True)


def nem12(rows):
    lines = ["100,NEM12,202501160000,MDP,RETAILER"]
    for suffix, unit, value in (
        ("E1", "KWH", lambda r: r.bought * r.is_day),
        ("E2", "WH", lambda r: 1000 * r.bought * (not r.is_day)),
        ("Q1", "KVARH", lambda r: 9),
        ("B1", "kWh", lambda r: r.sold),
    ):
        lines.append(f"200,4100000000,E1E2Q1B1,1,{suffix},N1,7,{unit},30,")
        for day in days(rows):
            for values, updated in (([value(r) for r in day], 17), ([7] * 48, 16)):
                cells = ",".join(f"{each:g}" for each in values)
                lines.append(f"300,{day[0].start:%Y%m%d},{cells},A,,,202501{updated}000000,")
    return "\n".join([*lines, "900"])


def written(header, stamp):
    return lambda rows: csv(
        f"{header},Import kWh,Export kWh",
        (f"{stamp.format(r.start)},{r.bought},{r.sold}" for r in rows),
    )


def wide(header, label, labels):
    def write(rows):
        names = ",".join(label(n, row) for n, row in enumerate(days(rows)[0], 1))
        return csv(
            f"{header},{names},Total",
            (
                f"{labels(day[0], way)},{','.join(str(getattr(r, way)) for r in day)},12.5"
                for day in days(rows)
                for way in ("bought", "sold")
            ),
        )

    return write


# Hourly, and tried on the days on which clocks change too.
HOURLY = {
    "e-distribución: hours 1 to 25": lambda rows: csv(
        "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
        (
            f"ES00XX;{r.start:%d/%m/%Y};{n};{comma(r.bought)};{comma(r.sold)};0,2;R"
            for n, r in numbered(rows)
        ),
    ),
    "hours by the clock, newest first": lambda rows: csv(
        "Date,HE,Import kWh,Export kWh",
        (f"{r.start:%F},{r.start.hour + 1},{r.bought},{r.sold}" for r in rows[::-1]),
    ),
    "hours from 0, in names that say nothing": lambda rows: csv(
        "Nap;Sorszám;Vételezés [kWh];Visszatáplálás [kWh]",
        (f"{r.start:%Y.%m.%d.};{r.start.hour};{comma(r.bought)};{comma(r.sold)}" for r in rows),
    ),
    "i-DE": lambda rows: csv(
        "CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh;",
        (
            f"ES00XX;{r.end:%Y/%m/%d %H:%M};{int(bool(r.end.dst()))};"
            f"{r.bought * 1000:.0f};{r.sold * 1000:.0f};"
            for r in rows
        ),
    ),
    "Datadis JSON": lambda rows: json.dumps(
        [
            {
                "cups": "ES00XX",
                "date": f"{r.start:%Y/%m/%d}",
                "time": f"{r.start.hour + 1:02}:00",
                "consumptionKWh": r.bought,
                "obtainMethod": "Real",
                "surplusEnergyKWh": r.sold,
                "generationEnergyKWh": 0,
                "selfConsumptionEnergyKWh": 0.3,
            }
            for r in rows
        ]
    ),
    "Tauron": lambda rows: csv(
        "Data; Strefa; Wartość kWh;Rodzaj;",
        (
            f"{r.start:%F} {r.start.hour + 1}:00;T{2 - r.is_day};{comma(kwh)};{way};"
            for r, way, kwh in both(rows, "pobór", "oddanie")
        ),
    ),
    "Elhub": lambda rows: csv(
        "Fra;Til;Målenavn;Volum;Enhet;Kvalitet;Registreringstidspunkt",
        (
            f"{r.start.isoformat()};{r.end.isoformat()};KWH 60 {way};{comma(kwh)};kWh;Målt;"
            f"{(r.end + timedelta(hours=30)).isoformat()}"
            for r, way, kwh in both(rows, "Forbruk", "Produksjon")
        ),
    ),
    "DSMR-reader": lambda rows: csv(
        "Hour Start,Electricity 1 (Low Tariff) kWh,Electricity 2 (Normal Tariff) kWh,"
        "Electricity 1 Returned (Low Tariff) kWh,Electricity 2 Returned (Normal Tariff) kWh,Gas",
        (
            f"{r.start.isoformat()},{r.bought * (not r.is_day)},{r.bought * r.is_day},0,{r.sold},2"
            for r in rows
        ),
    ),
    "Fronius": lambda rows: csv(
        "Datum und Uhrzeit,Gesamt Erzeugung,Gesamt Verbrauch,Eigenverbrauch,"
        "Energie ins Netz eingespeist,Energie vom Netz bezogen\n[dd.MM.yyyy HH:mm]" + ",[Wh]" * 5,
        (f"{r.start:%d.%m.%Y %H:%M},900,800,5,{r.sold * 1000},{r.bought * 1000}" for r in rows),
    ),
    "Shelly": lambda rows: csv(
        "Date/time UTC,Active energy Wh (A),Returned energy Wh (A),Min V,Max V",
        (
            f"{r.start.astimezone(UTC):%F %R},{r.bought * 1000},{r.sold * 1000},229,241"
            for r in rows
        ),
    ),
    "HomeWizard": lambda rows: csv(
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh,L1 max W",
        (f"{t:%F %R},{','.join(f'{v:.3f}' for v in vs)},900" for t, vs in counters(rows)),
    ),
    "OBIS counters with their total": lambda rows: csv(
        "Zeit;1.8.0 (kWh);1.8.1 (kWh);1.8.2 (kWh);2.8.1 (kWh);2.8.2 (kWh)",
        (f"{t:%d.%m.%Y %R};{';'.join(map(comma, [v[0] + v[1], *v]))}" for t, v in counters(rows)),
    ),
    "SolarEdge JSON": lambda rows: json.dumps(
        {
            "energyDetails": {
                "unit": "Wh",
                "count": 48,
                "meters": [
                    {
                        "type": kind,
                        "values": [{"date": f"{r.start:%F %T}", "value": wh(r)} for r in rows],
                    }
                    for kind, wh in (
                        ("Consumption", lambda r: 700),
                        ("Production", lambda r: 600),
                        ("FeedIn", lambda r: r.sold * 1000),
                        ("Purchased", lambda r: r.bought * 1000),
                    )
                ],
            }
        }
    ),
    "JSON with a list for each direction": lambda rows: json.dumps(
        {
            way: [{"at": r.start.isoformat(), "energy": {"kwh": getattr(r, field)}} for r in rows]
            for way, field in (("import", "bought"), ("export", "sold"))
        }
    ),
    "JSON with a list for each field": lambda rows: json.dumps(
        {
            "unix_seconds": [int(r.start.timestamp()) for r in rows],
            "import": [r.bought for r in rows],
            "export": [-r.sold for r in rows],
            "unit": "kWh",
        }
    ),
    "JSON with the hours inside each day": lambda rows: json.dumps(
        [
            {
                "date": f"{day[0].start:%F}",
                "total_kwh": 9,
                "hours": [
                    {"hour": r.start.hour, "import_kwh": r.bought, "export_kwh": r.sold}
                    for r in day
                ],
            }
            for day in days(rows)
        ]
    ),
    "JSON with each day's values in a list": lambda rows: json.dumps(
        [
            {
                "date": f"{day[0].start:%F}",
                "unit": "kWh",
                "bought": [r.bought for r in day],
                "sold": [r.sold for r in day],
            }
            for day in days(rows)
        ]
    ),
    "Home Assistant's energy dashboard": lambda rows: csv(
        "entity_id,type,unit," + ",".join(f"{r.start.astimezone(UTC):%FT%T}.000Z" for r in rows),
        (
            f"sensor.{name},{kind}," + ",".join(str(getattr(r, field)) for r in rows)
            for name, kind, field in (
                ("a", "grid_consumption,kWh", "bought"),
                ("b", "grid_consumption_cost,EUR", "sold"),
                ("c", "grid_return,kWh", "sold"),
            )
        ),
    ),
    "a total beside its registers, and money": lambda rows: csv(
        "Rapport\nPériode;14 janv. 2025\n\nJour;Heure;Soutirage HP (kWh);Soutirage HC (kWh);"
        "Soutirage total (kWh);Injection (kWh);Coût (€);Température",
        (
            f"{r.start:%d/%m/%Y;%R};{comma(r.bought) if r.is_day else ''};"
            f"{'' if r.is_day else comma(r.bought)};{comma(r.bought)};{comma(r.sold)};0,31;7"
            for r in rows
        ),
    ),
}
# By the minutes of their intervals.
FINER = {
    "Fluvius": (
        15,
        lambda rows: csv(
            "From (date);From (time);Until (date);Until (time);EAN code;Meter;Meter type;Register;"
            "Volume;Unit;Validation status;Description",
            (
                f'{r.start:%d/%m/%Y;%T};{r.end:%d/%m/%Y;%T};="540000000000000000";1SAG;Digital;'
                f"{way} {'Day' if r.is_day else 'Night'};{comma(kwh) if kwh else ''};kWh;"
                f"{'Read' if kwh else 'No consumption'};"
                for r, way, kwh in both(rows, "Offtake", "Injection")
            ),
        ),
    ),
    "Smart Meter Texas": (
        15,
        lambda rows: csv(
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
            "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
            (
                f"'10440000000000000,{r.start:%m/%d/%Y},{r.start + timedelta(1):%m/%d/%Y} 07:40:29,"
                f" {r.start:%R}, {r.end:%R},{kwh},{'AE'[r.start.hour == 3]},{way}"
                for r, way, kwh in both(rows, "Consumption", "Surplus Generation")
            ),
        ),
    ),
    "ESB, in kW": (
        30,
        lambda rows: csv(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            (
                f"10000000000,31000000,{kwh * 2},Active {way} Interval (kW),{r.end:%d-%m-%Y %R}"
                for r, way, kwh in both(rows[::-1], "Import", "Export")
            ),
        ),
    ),
    "AGL": (
        30,
        lambda rows: csv(
            "AccountNumber,NMI,DeviceNumber,DeviceType,RegisterCode,RateTypeDescription,StartDate,"
            "EndDate,ProfileReadValue,RegisterReadValue,QualityFlag",
            (
                f"7000000000,31000000000,ED1,COMMS4D,10309#{way},{r.start:%d/%m/%Y %I:%M:%S %p},"
                f"{r.end - timedelta(seconds=1):%d/%m/%Y %I:%M:%S %p},{kwh},0,A"
                for r, way, kwh in both(rows, "E1,Generalusage", "B1,Solar")
            ),
        ),
    ),
    "Enedis, with the period in every row": (
        30,
        lambda rows: csv(
            "Identifiant PRM;Date de début;Date de fin;Grandeur métier;Unité;Horodate;Valeur;Pas",
            (
                f"19000000000000;2025-01-14 00:00:00;2025-01-16 00:00:00;{way};W;{r.end:%F %T};"
                f"{kwh * 2000:.0f};PT30M"
                for r, way, kwh in both(rows, "Consommation", "Production")
            ),
        ),
    ),
    "E-Redes": (
        15,
        lambda rows: csv(
            "CPE;PT0002\nData de Início;2025-01-14\nData de Fim;2025-01-15\n\nContador;Data;Hora;"
            "Consumo registado, Ativa (kW);Injeção registada, Ativa (kW);Estado",
            (
                f"123;{r.end:%Y/%m/%d;%R};{comma(r.bought * 4)};{comma(r.sold * 4)};Real"
                for r in rows
            ),
        ),
    ),
    "quarters 1 to 96": (
        15,
        lambda rows: csv(
            "Data;Quarto;Energia prelevata (kWh);Energia immessa (kWh)",
            (f"{r.start:%Y%m%d};{n};{comma(r.bought)};{comma(r.sold)}" for n, r in numbered(rows)),
        ),
    ),
    "a row only for what flowed": (
        15,
        lambda rows: csv(
            "Werte in kWh\nZeitpunkt;Art;Wert",
            (
                f"{r.start:%d.%m.%Y %R};{way};{comma(kwh)}"
                for r, way, kwh in both(rows, "Netzbezug", "Einspeisung")
                if kwh
            ),
        ),
    ),
    **{
        name: (15, written(header, stamp))
        for name, header, stamp in (
            (
                "each part in a column",
                "Year,Month,Day,Hour,Minute",
                "{0:%Y},{0.month},{0.day},{0.hour},{0.minute}",
            ),
            ("times of four digits", "Date,Time", "{0:%F,%H%M}"),
            ("times with an h", "Date,Heure", "{0:%d/%m/%Y,%Hh%M}"),
            ("times with a dot", "Aika", "{0.day}.{0.month}.{0:%Y} {0.hour}.{0:%M}"),
        )
    },
    "a date only on a day's first row": (
        15,
        lambda rows: csv(
            "Date,Time,Import kWh,Export kWh",
            (
                f"{r.start.date() if n == 1 else ''},{r.start:%R},{r.bought},{r.sold}"
                for n, r in numbered(rows)
            ),
        ),
    ),
    "Jemena": (
        30,
        wide(
            "NMI,METER SERIAL NUMBER,CON/GEN,DATE,ESTIMATED?",
            lambda _, r: f"{r.start:%R} - {r.end:%R}",
            lambda r, way: (
                f"6000000000,7,{'Generation' if way == 'sold' else 'Consumption'},"
                f"{r.start:%d/%b/%Y},No"
            ),
        ),
    ),
    "a column for each end, the last 0:00": (
        30,
        wide(
            "Unit: kWh\nDirection,Day",
            lambda _, r: f"{r.end.hour}:{r.end:%M}",
            lambda r, way: f"{way},{r.start:%F}",
        ),
    ),
    "a column for each hour's number": (
        60,
        wide("Date,Flow,UOM", lambda n, _: str(n), lambda r, way: f"{r.start:%F},{way},kWh"),
    ),
}


@pytest.fixture
def read(tmp_path):
    def read(content, quantity="load", side="net", **hints):
        path = tmp_path / "export.csv"
        path.write_text(content, "utf-8")
        return read_samples(path, quantity, ZONE, Hints("load", side, **hints))

    return read


def check(samples, rows):
    hours = samples.seconds / 3600
    assert samples.starts.tolist() == [row.start.timestamp() for row in rows]
    bought = (samples.values.clip(0) + samples.counterflow_kw) * hours
    assert bought == pytest.approx([row.bought for row in rows], abs=1e-6)
    assert bought - samples.values * hours == pytest.approx([row.sold for row in rows], abs=1e-6)


@pytest.mark.parametrize("first", [WINTER, SPRING, AUTUMN])
@pytest.mark.parametrize("layout", HOURLY)
def test_hourly_layouts_give_import_and_export_apart(read, layout, first):
    check(read(HOURLY[layout](home(first))), home(first))


@pytest.mark.parametrize("layout", FINER)
def test_finer_and_wide_layouts_give_import_and_export_apart(read, layout):
    minutes, write = FINER[layout]
    check(read(write(home(minutes=minutes))), home(minutes=minutes))


def test_nem12_adds_its_imports_takes_the_latest_revision_and_keeps_market_time(read):
    rows = home(minutes=30, zone=ZoneInfo("Australia/Brisbane"))
    check(read(nem12(rows)), rows)
    check(read(nem12(rows).partition("\n")[2]), rows)
    with pytest.raises(InputError, match="line 3: is a faulty 300 record: it needs 48 values"):
        read(nem12(rows).replace(",A,", ",0.5,A,", 1))


def test_nem12_null_intervals_are_missing_and_not_zero(read):
    day = f"300,20250114,{'0,0,' + '1,' * 46}V,,,,"
    samples = read(f"200,41,E1,1,E1,N1,7,KWH,30,\n{day}\n400,1,2,N,,\n400,3,48,A,,\n900")
    assert samples.values.tolist() == [2] * 46


def table(header, cells, rows=None):
    return csv(header, (f"{row.start:%F %R},{cells(row)}" for row in rows or home()))


DOUBTS = {
    "an unknown word beside the import": (
        table("time,Import (kWh),Ihracat (kWh)", lambda r: f"{r.bought},{r.sold}"),
        "--exported load=NAME",
        {"exported": ("ihracat",)},
    ),
    "two unknown words": (
        table("time,a (kWh),b (kWh)", lambda r: f"{r.bought},{r.sold}"),
        "--column load=NAME",
        {"column": ("a",), "exported": ("b",)},
    ),
    "delivered, by the house": (
        table("time,Consumed (kWh),Delivered (kWh)", lambda r: f"{r.bought},{r.sold}"),
        "--exported load=NAME",
        {"exported": ("delivered",)},
    ),
    "directions as the grid's customer sees them": (
        table("time,Received (kWh),Delivered (kWh)", lambda r: f"{r.bought},{r.sold}"),
        "would export all night",
        {"column": ("received",), "exported": ("delivered",)},
    ),
    "codes for directions": (
        csv(
            "Alkuaika;Lukeman tyyppi;Määrä;Yksikkötyyppi",
            (f"{r.start:%F %R};{way};{kwh};kWh" for r, way, kwh in both(home(), "BN01", "BN02")),
        ),
        '"BN01 Määrä", "BN02 Määrä"',
        {"column": ("BN01",), "exported": ("BN02",)},
    ),
    "two columns of times": (
        csv(
            "A,B,Import kWh,Export kWh",
            (f"{r.start + timedelta(9):%F %R},{r.start:%F %R},{r.bought},{r.sold}" for r in home()),
        ),
        '--times load="A" or --times load="B"',
        {"times": ("B",)},
    ),
    "no header": (
        table("", lambda r: f"{r.bought},{r.sold}"),
        "--column load=NAME",
        {"column": ("2",), "exported": ("3",), "unit": "kWh"},
    ),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_guess_that_could_change_the_total_is_left_to_a_flag(read, doubt):
    content, message, hints = DOUBTS[doubt]
    with pytest.raises(InputError, match=message):
        read(content)
    check(read(content, **hints), home())


def test_an_inverters_generation_is_neither_taken_for_exports_nor_left_out(read):
    content = table("time,Consumption (kWh),Generation (kWh)", lambda r: f"0.2,{r.sold}")
    with pytest.raises(InputError, match="give the file as --pv too"):
        read(content)
    assert set(read(content, side="gross").values) == {0.2}
    netted = read(content, column=("consumption", "-generation"))
    assert netted.counterflow_kw is None and "netted in each interval" in netted.account


def test_the_meters_own_columns_are_billed_before_the_houses_load(read):
    check(
        read(table("time,load_kw,import_kw,export_kw", lambda r: f"9,{r.bought},{r.sold}")), home()
    )
    with pytest.raises(InputError, match="--column load=NAME"):
        read(table("time,Used kWh,Self-consumed kWh,Export kWh", lambda r: f"9,1,{r.sold}"))


def test_a_register_in_unknown_words_is_not_left_out(read):
    minutes, write = FINER["Fluvius"]
    with pytest.raises(InputError, match="Anders Volume"):
        read(write(home(minutes=minutes)).replace("Offtake Night", "Anders"))


def test_an_idle_registers_zeros_are_not_gaps(read):
    minutes, write = FINER["Fluvius"]
    rows = [row._replace(bought=row.bought * row.is_day) for row in home(minutes=minutes)]
    check(read(write(rows)), rows)


def test_two_meters_are_not_added_up_unasked(read):
    lines = (f"{r.start:%F %R},{meter},{kwh}" for r, meter, kwh in both(home(), 11, 12))
    content = csv("time,Anlage,Import kWh", lines)
    with pytest.raises(InputError, match='"11 Import kWh", "12 Import kWh"; add --column'):
        read(content)
    assert read(content, column=("12",)).values.tolist() == [row.sold for row in home()]


def test_hours_that_fill_no_day_may_be_starts_or_ends(read):
    content = "Date,Hour,Solar kWh\n" + "".join(f"{WINTER},{h},1\n" for h in range(8, 17))
    with pytest.raises(InputError, match="--stamps load=end or"):
        read(content, "pv")
    assert read(content, "pv", stamps="end").starts[0] == home()[7].start.timestamp()


def test_blanks_are_gaps_unless_a_flag_makes_them_zero(read):
    content = table("time,Solar (kW)", lambda r: r.sold or "")
    assert len(read(content, "pv").values) == 12
    assert read(content, "pv", gaps="zero").values.tolist() == [row.sold for row in home()]


def test_an_hours_energy_on_every_fourth_row_is_an_hours(read):
    content = table("time,Usage (kWh)", lambda r: "-" if r.start.minute else 2, home(minutes=15))
    samples = read(content)
    assert (samples.seconds, set(samples.values)) == (3600, {2})


def test_repeated_times_are_not_blamed_on_the_zone(read):
    content = csv("time,kWh", (f"{r.start:%F %R},{kwh}" for r, _, kwh in both(home(), 0, 0)))
    with pytest.raises(InputError, match="no column tells the rows apart") as refusal:
        read(content)
    assert "zone" not in str(refusal.value).partition("line")[2]
