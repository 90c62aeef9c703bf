"""Made-up files in the layouts that utilities, markets and apps publish."""

import io
import json
import subprocess
import sys
import zipfile
from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from edge.errors import InputError
from edge.files.hints import Hints
from edge.files.samples import read_samples
from edge.files.stays.acn import read_acn
from tests.support.sites import CHICAGO, EVENING


@pytest.fixture
def read(tmp_path):
    def read(content, quantity="load", **hints):
        path = tmp_path / "export"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, quantity, CHICAGO, Hints("load", **hints))

    return read


def zipped(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return file.getvalue()


def workbook(**sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def green_button(*series):
    entries = ""
    for n, (direction, unit, exponent, values) in enumerate(series):
        meter = f"/UsagePoint/7/MeterReading/{n}"
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>900</duration><start>{EVENING + 900 * i}"
            f"</start></timePeriod><value>{value}</value></IntervalReading>"
            for i, value in enumerate(values)
        )
        entries += f"""<entry><link rel="up" href="{meter}/IntervalBlock"/>
            <content><IntervalBlock>{readings}</IntervalBlock></content></entry>
            <entry><link rel="self" href="{meter}"/><link rel="related" href="/ReadingType/{n}"/>
            <content><MeterReading/></content></entry>
            <entry><link rel="self" href="/ReadingType/{n}"/><content><ReadingType>
            <flowDirection>{direction}</flowDirection><uom>{unit}</uom>
            <powerOfTenMultiplier>{exponent}</powerOfTenMultiplier></ReadingType></content></entry>"""
    return f'<?xml version="1.0"?><feed xmlns="http://www.w3.org/2005/Atom">{entries}</feed>'


def history(*states, sensor="sensor.meter"):
    rows = (f"{sensor},{s},2026-05-04T{hour:02}:00:00.000Z\n" for hour, s in enumerate(states))
    return "entity_id,state,last_changed\n" + "".join(rows)


PGE = """Name,A CUSTOMER\nAccount Number,12\n
TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES
Electric usage,2026-05-04,18:00,18:14,0.5,0,$0.10
Electric usage,2026-05-04,18:15,18:29,0,0.25,-$0.02"""
SHEET = [
    ["My meter"],
    ["Date", "Time", "Power (W)"],
    [datetime.fromisoformat("2026-05-04"), time(18), 2000],
    [datetime.fromisoformat("2026-05-04"), time(18, 14, 59, 999000), -1000],
    ["Total", None, 1000],
]
# Each is 2 kW in and then 1 kW out, for a quarter of an hour.
METERS = {
    "pge": PGE,
    "pge zip": zipped({"electric.csv": PGE, "natural_gas.csv": PGE.replace("kWh", "therms")}),
    "comed, con edison": """TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES
        Electric usage,5/4/2026,18:00,18:14,0.5,kWh,$0.02,
        Electric usage,5/4/2026,18:15,18:29,-0.25,kWh,$0.02,""",
    "sdge": """Meter Number,01\nReading Start,5/4/2026 18:00\nTotal Usage,0.25\nUOM,kWh
        Meter Number,Date,Start Time,Duration,Consumption,Generation,Net
        "01","5/4/2026","6:00 PM","15","0.5","0","0.5"
        "01","5/4/2026","6:15 PM","15","0","0.25","-0.25" """,
    "sce": "".join(
        f"Data for period starting: 2026-05-04 00:00:00 for 24 hours,,\n"
        f"Energy {way} time period,Usage {way}(Real energy in kilowatt-hours),Reading quality\n"
        f"2026-05-04 18:00:00\xa0to 2026-05-04 18:15:00,{first},\n"
        f"2026-05-04 18:15:00\xa0to 2026-05-04 18:30:00,{second},\n,,\n"
        for way, first, second in (("Delivered", 0.5, 0), ("Received", 0, 0.25))
    ),
    "xml": green_button((19, 72, 1, [0, 25]), (1, 169, 0, [9, 9]), (1, 72, -3, [500_000, 0])),
    "workbook": workbook(Data=SHEET),
    "german": "Datum;Von;Bis;Bezug;Einspeisung\n;;;kWh;kWh\n04.05.2026;18:15;18:30;0;-0,25\n"
    "04.05.2026;18:00;18:15;0,5;0\nSumme;;;0,5;-0,25",
    "unit in words": "Start,Usage (k Wh)\n2026-05-04 18:00,0.5\n2026-05-04 18:15,-0.25",
    "ends": "Interval End,Energy (Wh)\n2026-05-04 18:15,500\n2026-05-04 18:30,-250",
    "unit in cells": 'When,Meter\n"May 4, 2026 6:00 pm",2 kW\n"May 4, 2026 6:15 pm",-1 kW',
    "serial days": "Date,kW\n46146.75,2\n46146.76042,(1)",
    "zone in a name": "Date/Time (Europe/Paris),kW\n2026-05-05 01:00,2\n2026-05-05 01:15,-1",
    "zone in a title": "Time zone:,UTC\nDate/Time,kW\n2026-05-04 23:00,2\n2026-05-04 23:15,-1",
    "zone in a column": "time,tz,kW\n2026-05-05 00:00,UTC+1,2\n2026-05-05 00:15,UTC+1,-1",
    "the site's zone": "Time (CST),kW\n2026-05-04 18:00,2\n2026-05-04 18:15,-1",
    "as Windows names it": "Time zone: (UTC-06:00) Central Time\ntime,kW\n2026-05-04 18:00,2\n"
    "2026-05-04 18:15,-1",
    "mark for missing": "time,kW\n2026-05-04 18:00,2\n2026-05-04 18:15,-1\n2026-05-04 18:30,-9999",
    "json": json.dumps({"data": [{"time": EVENING, "kw": 2}, {"time": EVENING + 900, "kw": -1}]}),
}


@pytest.mark.parametrize("layout", METERS)
def test_every_layout_of_meter_data_gives_the_same_power(read, layout):
    samples = read(METERS[layout])
    assert (samples.starts.tolist(), samples.seconds) == ([EVENING, EVENING + 900], 900)
    assert samples.values == pytest.approx([2, -1])


@pytest.mark.parametrize(
    "content",
    [
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
        "VIC1,2026/05/05 09:05:00,5000,30,TRADE\nVIC1,2026/05/05 09:10:00,5000,-20,TRADE",
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|NL"\n'
        '"05.05.2026 01:00 - 05.05.2026 01:05","30","EUR"\n'
        '"05.05.2026 01:05 - 05.05.2026 01:10","-20","EUR"',
        json.dumps(
            [{"millisUTC": f"{EVENING + s}000", "price": p} for s, p in ((600, "-2"), (300, "3"))]
        ),
        "time (UTC),Price (¢)\n2026-05-04 23:00,3\n2026-05-04 23:05,-2",
        "time (UTC);Preis (ct/kWh)\n2026-05-04 23:00;3,0\n2026-05-04 23:05;-2,0",
    ],
)
def test_prices_keep_the_unit_and_clock_of_their_publisher(read, content):
    prices = read(content, "price").per_kwh("per_kwh")
    assert prices.starts.tolist() == [EVENING, EVENING + 300]
    assert prices.values == pytest.approx([0.03, -0.02])


@pytest.mark.parametrize(
    ("day", "values"),
    [("29.03.2026", {1: [1], 2: [""], 3: [2]}), ("25.10.2026", {2: [1, 2], 3: [3]})],
)
def test_the_empty_and_the_doubled_hour_leave_no_gap(read, day, values):
    rows = [f"{day} 0{h}:00 - {day} 0{h + 1}:00,{v}" for h, each in values.items() for v in each]
    prices = read("\n".join(["MTU (CET/CEST),Price [EUR/MWh]", *rows]), "price")
    assert {*np.diff(prices.starts), prices.seconds} == {3600}
    assert prices.values.tolist() == sorted(prices.values)


def test_a_solar_report_gives_the_load_that_fits_the_other_files(read):
    report = (
        "Date/Time,Energy Produced (Wh),Energy Consumed (Wh),Exported to Grid (Wh),"
        "Imported from Grid (Wh)\n05/14/2026 10:00,3000,1000,2000,0\n05/14/2026 11:00,0,500,0,500"
    )
    assert read(report, "pv").values.tolist() == [3, 0]
    assert read(report, side="gross").values.tolist() == [1, 0.5]
    assert read(report, side="net").values.tolist() == [-2, 0.5]
    assert read(report, column=("consumed", "-produced")).values.tolist() == [-2, 0.5]


@pytest.mark.parametrize(
    ("states", "power_kw"),
    [
        ((500, 501, "unavailable", 505), [1, 2, 2]),
        ((500, 501, 0, 0, 504), [1, 1, 1, 1]),
        ((500, 501, 900, 503), [1, 1, 1]),
        ((500, 502, 1, 3), [2, 1, 2]),
        ((500, 502, 200, 203), [2, 3]),
    ],
)
def test_a_counter_survives_outages_glitches_resets_and_a_new_meter(read, states, power_kw):
    assert read(history(*states), unit="kWh").values == pytest.approx(power_kw)


def test_a_counter_with_no_unit_is_in_kwh_only_where_wh_is_absurd(read):
    assert "counter in kWh" in read(history(500, 501, 503)).account
    with pytest.raises(InputError, match="--unit load=kWh or --unit load=Wh"):
        read(history(50_000, 50_400, 50_900))


def test_a_change_of_interval_keeps_the_energy(read):
    moments = [*range(0, 8 * 3600, 3600), *range(8 * 3600, 11 * 3600, 900)]
    samples = read("start,kWh\n" + "".join(f"{EVENING + moment},1\n" for moment in moments))
    assert samples.values.tolist() == [1] * 32 + [4] * 12


def hourly(header, *values, first=1):
    return header + "".join(f"\n2026-05-04 {h}:00,{v}" for h, v in enumerate(values, first))


@pytest.mark.parametrize(
    ("content", "flag", "answer", "first_kw"),
    [
        ("time,kw\n05/04/2026 18:00,1", "dates", "mdy", 1),
        (hourly("time,usage", 500, 400), "unit", "W", 0.5),
        (hourly("time,a (kW),b (kW)", "1,2"), "column", ("b",), 2),
        (hourly("time,kWh", *range(3, 12)), "energy", "counter", 1),
        (hourly("date,kW", *[1] * 23) + "\n2026-05-05 00:00,1", "stamps", "end", 1),
        ("time;W\n2026-05-04 18:00;1.200\n2026-05-04 19:00;950", "decimal", "comma", 1.2),
        ("time,kw\n2026-10-25 02:00,1\n2026-10-25 02:00,2", "timezone", ZoneInfo("CET"), 1),
        ("time,kw\n2026-03-08 02:00,1\n2026-03-08 03:00,2", "timezone", UTC, 1),
        (workbook(A=SHEET, B=SHEET), "sheet", "B", 2),
        (hourly("time (AEST),kW", 1, 2), "timezone", UTC, 1),
        (hourly("time,Power (mW)", 1, 2), "unit", "MW", 1000),
        (hourly("time,load_kw,load_kw", "1,2"), "column", ("load_kw #3",), 2),
    ],
    ids=lambda value: value if isinstance(value, str) and value.isalpha() else "",
)
def test_a_doubt_names_the_flag_that_settles_it(read, content, flag, answer, first_kw):
    with pytest.raises(InputError, match=f"add --{flag} load="):
        read(content)
    assert read(content, **{flag: answer}).values[0] == first_kw


ENTITIES = '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'
REFUSED = {
    "entity declarations": ENTITIES.encode("utf-16"),
    "DOCTYPE": zipped({"xl/workbook.xml": ENTITIES}),
    "would unpack to": zipped({"a.csv": "0" * 5_000_000}),
    "damaged workbook": zipped({"xl/workbook.xml": "<a/>"}),
    "has over 3,000,000 lines": "a\n" * 3_000_001,
    "not valid JSON": "[" * 100_000,
    "not valid XML": "<feed>",
    "no Green Button interval readings": green_button((1, 169, 0, [1])),
    "is in therms": "time,usage,units\n2026-05-04,1,therms",
    "other rows have it first": "time,kw\n2026-12-05 23:00,1\n05/13/2026 00:00,1",
    "cannot tell the load": hourly("time,Exported (kWh)", 1),
    "already subtracted": PGE,
    "is a web page": "<!DOCTYPE html>\n<html>Log in</html>",
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_be_trusted_is_refused(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSED[message], side="gross")


@pytest.mark.parametrize(
    ("name", "quantity"),
    [
        ("Energy (kWh)", "price"),
        ("Usage (therms)", "load"),
        ("Solar (W/m²)", "pv"),
        ("Yield (kWh/kWp)", "pv"),
    ],
)
def test_one_quantity_is_not_taken_for_another(read, name, quantity):
    with pytest.raises(InputError, match=f"cannot tell the {quantity}"):
        read(hourly(f"time,{name}", 1, 2), quantity)


def test_a_bill_takes_the_grids_column_over_the_homes(read):
    report = hourly("Date time,Home (kW),Solar (kW),Grid (kW)", "1,3,-2")
    assert [read(report, side=side).values[0] for side in ("net", "gross")] == [-2, 1]


def test_solar_written_as_negative_is_not_added_to_the_load(read):
    content = hourly("time,Solar (kW)", -1, -2, 0.01)
    with pytest.raises(InputError, match="add --column load=-NAME"):
        read(content, "pv")
    assert read(content, "pv", column=("-solar",)).values[1] == 2
    assert read(hourly("time,Solar (kW)", -0.02, 0), "pv").values[0] == -0.02


def test_emissions_too_high_for_kilograms_need_a_unit(read):
    with pytest.raises(InputError, match="--unit load=lb_per_mwh"):
        read(hourly("time,moer", 900, 800), "emissions")
    assert read(hourly("time,CO2 (kg/MWh)", 900), "emissions").values[0] == 0.9


def test_only_a_workbook_loads_openpyxl():
    code = "import sys, edge.files.reader; sys.exit('openpyxl' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_acn_stations_are_laid_on_the_chargers_of_the_site(tmp_path):
    items = [
        {
            "stationID": station,
            "connectionTime": f"Mon, 04 May 2026 {first}:00:00 GMT",
            "disconnectTime": last and f"Mon, 04 May 2026 {last}:00:00 GMT",
            "kWhDelivered": 5,
        }
        for station, first, last in (("z", 15, 23), ("x", 10, 14), ("y", 12, 16), ("x", 20, None))
    ]
    path = tmp_path / "acn.json"
    path.write_text(json.dumps({"_items": items})[:-2])
    stays, account = read_acn(path, ["y", "bay"])
    assert [stay.charger for stay in stays] == ["bay", "y", "bay"]
    assert stays[-1].departure == EVENING
    assert "1 unfinished" in account
    with pytest.raises(InputError, match="session 3: finds all 1 of the site's chargers taken"):
        read_acn(path, ["bay"])
