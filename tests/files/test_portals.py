"""Two made-up stays, in the layouts of evcc and of chargers' portals."""

import json

import pytest

from edge.errors import InputError
from edge.files.hints import Hints
from edge.files.reader import Reader
from tests.support.sites import CHICAGO, EVENING

HOUR = 3600
# 4 May 2026 from 18:00 to 07:00 with 10.5 kWh, and 13 May from 09:00 to 10:30 with 6.
STAYS = [(0, 13, 10.5), (207, 208.5, 6)]
PORTALS = {
    "evcc": """Created,Finished,Charging point,Identifier,Vehicle,Odometer (km),Meter start (kWh),\
Meter stop (kWh),Energy (kWh),Charge duration,Solar (%),Cost,Price/kWh
2026-05-14 18:00:00,,Garage,,Car,,,,0.4,2m0s,0,,
2026-05-13 09:00:00,2026-05-13 10:30:00,Garage,,Car,,110.5,116.5,6,1h0m0s,80,1.8,0.3
2026-05-04 18:00:00,2026-05-05 07:00:00,Garage,,Car,,100,110.5,10.5,2h0m0s,0,1.5,0.15""",
    "evcc in German": """Startzeit;Endzeit;Ladepunkt;Kennung;Fahrzeug;Anfangszählerstand (kWh);\
Endzählerstand (kWh);Energie (kWh);Ladedauer;Sonne (%);Preis;Preis/kWh;CO₂/kWh
2026-05-04 18:00:00;2026-05-05 07:00:00;Carport;;Auto;100;110,5;10,5;2h0m0s;0;1,5;0,15;300
2026-05-13 09:00:00;2026-05-13 10:30:00;Carport;;Auto;110,5;116,5;6;1h0m0s;80;1,8;0,3;20""",
    "evcc's API": json.dumps(
        {
            "result": [
                {
                    "id": number,
                    "created": f"2026-05-{start}:00-05:00",
                    "finished": (end and f"2026-05-{end}:00-05:00") or "0001-01-01T00:00:00Z",
                    "loadpoint": "Garage",
                    "meterStart": 5,
                    "chargedEnergy": kwh,
                    "chargeDuration": 7200000000000,
                    "pricePerKWh": 0.2,
                }
                for number, start, end, kwh in (
                    (1, "04T18:00", "05T07:00", 10.5),
                    (2, "13T09:00", "13T10:30", 6),
                    (3, "14T09:00", None, 1),
                )
            ]
        }
    ),
    "Zaptec's API": json.dumps(
        {
            "Pages": 1,
            "Data": [
                {
                    "StartDateTime": f"2026-05-{start}:00Z",
                    "EndDateTime": f"2026-05-{end}:00Z",
                    "CommitEndDateTime": "2026-05-20T00:00:00Z",
                    "Energy": kwh,
                    "DeviceName": "P1",
                    "EnergyDetails": [{"Timestamp": f"2026-05-{start}:00Z", "Energy": 1}] * 3,
                }
                for start, end, kwh in (("04T23:00", "05T12:00", 10.5), ("13T14:00", "13T15:30", 6))
            ],
        }
    ),
    "go-e": """Session Number;Session Identifier;Start;Ende;Dauer gesamt;Dauer aktiver Stromfluss;\
max. Leistung [kW];Energie [kWh];Zaehlerstand Anfang [kWh];Zaehlerstand Ende [kWh]
1;9_1;04.05.2026 18:00:00;05.05.2026 07:00:00;13:00:00;01:00:00;11;10,5;0;10,5
2;9_2;13.05.2026 09:00:00;13.05.2026 10:30:00;01:30:00;00:35:00;11;6;10,5;16,5
;;;;;;;16,5;;""",
    "ChargePoint": """Station Name,Start Date,Start Time Zone,End Date,End Time Zone,\
Transaction Date (Pacific Time),Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh),\
GHG Savings (kg),Port Number
LOT / 1,5/4/2026 18:00,CDT,5/5/2026 7:00,CDT,5/5/2026 5:01,13:00:00,2:00:00,10.5,4,1
LOT / 1,5/13/2026 9:00,CDT,5/13/2026 10:30,CDT,5/13/2026 8:31,1:30:00,1:00:00,6,2,2""",
    "dates and times apart": """Chargepoint ID,Charge Start Date,Charge Start Time,Plug in Date,\
Plug in Time,Unplug Date,Unplug Time,Total kWh
13-01,04/05/2026,23:00:00,04/05/2026,18:00:00,05/05/2026,07:00:00,10.5
13-01,13/05/2026,09:01:00,13/05/2026,09:00:00,13/05/2026,10:30:00,6""",
    "one date, titles and a total": """Charging report\nPeriod,May 2026\n
Date,From,To,Energy,Cost
2026-05-04,18:00,07:00,10500 Wh,$1.50
2026-05-13,09:00,10:30,6000 Wh,$1.80
Total,,,16500 Wh,$3.30""",
    "a duration": """Start,Charging time,Duration (min),kWh
2026-05-04 18:00,2:00,780,10.5
2026-05-13 09:00,1:00,90,6""",
    "a spelt duration": """Début;Durée;Énergie
04/05/2026 18:00;13h;10,5
13/05/2026 09:00;1h 30min;6""",
    "names that say nothing": """Aloitus;Päättyi;kWh
4.5.2026 18:00;5.5.2026 7:00;10,5
13.5.2026 9:00;13.5.2026 10:30;6""",
    "our own, with no id or charger": """arrival,departure,energy_kwh
2026-05-04 18:00,2026-05-05 07:00,10.5
2026-05-13 09:00,2026-05-13 10:30,6
Total,,16.5""",
}


@pytest.fixture
def read(tmp_path):
    def read(content, chargers=("garage",), **hints):
        path = tmp_path / "stays.csv"
        path.write_text(content, "utf-8")
        reader = Reader({"sessions": Hints("sessions", **hints)})
        return reader.stays("sessions", path, chargers, CHICAGO)

    return read


def summary(stays):
    return [
        ((stay.arrival - EVENING) / HOUR, (stay.departure - EVENING) / HOUR, stay.energy_kwh)
        for stay in stays
    ]


@pytest.mark.parametrize("portal", PORTALS)
def test_every_portal_gives_the_same_stays(read, portal):
    stays = read(PORTALS[portal])
    assert summary(stays) == STAYS
    assert {stay.charger for stay in stays} == {"garage"}
    assert len({stay.id for stay in stays}) == 2


def test_a_charging_point_keeps_the_charger_of_its_name_and_its_vehicle(read):
    stay, _ = read(PORTALS["evcc"], ("drive", "garage", "shed"))
    assert (stay.charger, stay.vehicle) == ("garage", "Car")


@pytest.mark.parametrize(
    "columns", [("arrival=B", "departure=C", "energy_kwh=Y"), ("B", "C", "Y")], ids=" ".join
)
def test_columns_that_cannot_be_told_are_named(read, columns):
    content = """A,B,C,X,Y
2026-05-01 00:00,2026-05-04 18:00,2026-05-05 07:00,1,10500
2026-05-01 00:00,2026-05-13 09:00,2026-05-13 10:30,2,6000"""
    with pytest.raises(InputError, match="add --column sessions=arrival=NAME"):
        read(content)
    with pytest.raises(InputError, match="add --unit sessions=kWh or --unit sessions=Wh"):
        read(content, column=columns)
    assert summary(read(content, column=columns, unit="Wh")) == STAYS


def test_stays_with_no_charger_take_any_that_is_free(read):
    content = (
        "Start,End,kWh\n2026-05-04 18:00,2026-05-04 22:00,5\n2026-05-04 19:00,2026-05-04 20:00,2"
    )
    assert {stay.charger for stay in read(content, ("a", "b"))} == {"a", "b"}
    with pytest.raises(InputError, match="line 3: this stay finds all 1 of the site's chargers"):
        read(content)


def test_a_meter_file_is_not_taken_for_stays(read):
    rows = (f"2026-05-04 {hour}:00,2026-05-04 {hour + 1}:00,0.4" for hour in range(20))
    with pytest.raises(InputError, match="give it as --load"):
        read("\n".join(["Start,End,Consumption (kWh)", *rows]))
