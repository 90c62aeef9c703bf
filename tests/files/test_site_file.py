import re
from datetime import datetime
from pathlib import Path

import pytest

from edge.errors import InputError
from edge.site.load import load_site, parse_site
from tests.support.sites import CHICAGO, GRID, charger, make_site, site_text

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            site_text(charger(), charger("b", max_amp=3)),
            'line 20: chargers[2].max_amp: unknown key; did you mean "max_amps"?',
        ),
        (site_text("[tarif]\n"), 'line 4: tarif: unknown key; did you mean "tariff"?'),
        (site_text(charger(volts='"high"')), "line 6: chargers[1].volts: expected a number, got"),
        (site_text(charger(volts="nan")), "chargers[1].volts: expected a number"),
        (site_text(charger(min_amps=40)), "line 4: chargers[1]: min_amps is above max_amps"),
        (site_text(charger(safe_amps=3)), "safe_amps must be 0, or between"),
        (site_text(charger("a/#")), "chargers[1].id: use up to 64 letters"),
        (site_text(charger("bay", count=2), charger("bay-2")), '"bay-2" is used 2 times'),
        (site_text(charger("a", count=5000), charger("b")), "at most 5000 chargers"),
        (site_text('[[chargers]]\nid = "a"\n'), '"max_amps" is missing'),
        (site_text(timezone='"America/Chicgo"'), 'did you mean "America/Chicago"?'),
        (site_text(GRID.replace('"grid"', '"gird"')), 'did you mean "grid"?'),
        (site_text(GRID, GRID.replace("main", "other")), "only one of [[meters]]"),
        (
            site_text(charger(routine='[\n{departure="7:00", energy_kwh=1},\n{departure="7pm"}]')),
            'line 14: chargers[1].routine[2]: "7pm" is not a time of day',
        ),
        (site_text(charger(circuit='"shed"')), 'there is no circuit "shed"'),
        (site_text('[[circuits]]\nid="a"\nmax_amps=1\nparent="a"'), "is fed from itself"),
        (site_text(charger(fuse_amps=35)), "fuse_amps: unknown key here; it belongs under [site]"),
        (site_text(max_charge_kw=5), "it belongs under [[batteries]]"),
        (site_text('[chargers]\nid = "a"'), "line 4: chargers: write [[chargers]]"),
        (site_text("[tariff]\n[tariff]\n"), "line 5: [tariff] is there twice"),
        (site_text('name = "b"\n'), "line 4: this key is there twice"),
        (site_text(holidays="“US”"), "line 4: is not TOML: use straight quotes"),
        (site_text(holidays="US"), "put text in quotes"),
        (site_text(fuse_amps="\xa035"), "no-break"),
        (site_text(fuse_amps="35 A"), "write the number alone"),
        (site_text(import_limit_kw="9,2"), "decimals with a point"),
        (site_text(charger(never_pause="True")), "write true or false"),
        (site_text(state_dir=r'"C:\Users"'), "in single quotes"),
        (site_text(state_dir='"~no-such-user/a"'), "line 4: site.state_dir: starts with ~"),
        (site_text("[tariff]\nenergy = [{per_kwh = 1,\nname = 'a'}]"), "{ ... } on one line"),
        (site_text("[tariff]\nholidays = ['25/12/2026']"), "expected a date such as"),
        (site_text("[tariff]\nenergy = [{per_kwh = 1, months = []}]"), "list that is not empty"),
        (
            site_text("[tariff]\nenergy = [{per_kwh = 1}, {per_kwh = 2, hours = '16:00-21:00'}]"),
            "energy[2] never applies, because energy[1] matches first",
        ),
        (site_text("oops"), "at end of document"),
        ("a = " + "[" * 5000, "nested too deeply"),
    ],
)
def test_an_error_names_the_file_the_place_and_the_cause(text, message):
    with pytest.raises(InputError, match=re.escape(message)) as error:
        parse_site(text, Path("my.toml"))
    assert str(error.value).startswith("my.toml")


@pytest.mark.parametrize(
    "table", ['url = "mqtt://me:hunter2@broker"', 'url = "mqtt://broker"\npassword = "hunter2"']
)
def test_a_password_in_the_file_is_refused_and_not_repeated(table):
    with pytest.raises(InputError, match="password_env") as error:
        make_site(f"[mqtt]\n{table}")
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    text = site_text(charger(), "# für später\n")
    (tmp_path / "site.toml").write_text(text, encoding, newline="\r\n")
    assert load_site(tmp_path / "site.toml") == parse_site(text, tmp_path / "site.toml")


def test_a_count_numbers_the_chargers():
    assert [c.id for c in make_site(charger("bay", count=3)).chargers] == [
        "bay-1",
        "bay-2",
        "bay-3",
    ]


def test_paths_are_taken_from_the_site_files_folder(tmp_path):
    assert make_site(folder=tmp_path, state_dir='"var"').general.state_dir == tmp_path / "var"


@pytest.mark.parametrize(
    ("plugged_in", "leaves"),
    [
        ("2026-05-04T18:00", "2026-05-05T07:00-05:00"),
        ("2026-05-05T03:00", "2026-05-05T07:00-05:00"),
        ("2026-05-08T18:00", "2026-05-10T10:00-05:00"),
        ("2026-03-07T18:00", "2026-03-08T10:00-05:00"),
        ("2026-10-31T18:00", "2026-11-01T10:00-06:00"),
    ],
)
def test_a_routine_follows_the_wall_clock_through_weekends_and_clock_changes(plugged_in, leaves):
    routine = """[{days = "weekdays", departure = 07:00:00, energy_kwh = 9},
                  {days = ["sun"], departure = "10:00", target_soc = 1}]"""
    (garage,) = make_site(charger(routine=routine)).chargers
    after = datetime.fromisoformat(plugged_in).replace(tzinfo=CHICAGO).timestamp()
    assert garage.next_trip(after, CHICAGO)[0] == datetime.fromisoformat(leaves).timestamp()


def documented_examples():
    for page in sorted([ROOT / "README.md", *ROOT.glob("docs/**/*.md")]):
        for number, text in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)):
            yield pytest.param(text, id=f"{page.stem}-{number}")


@pytest.mark.parametrize("text", list(documented_examples()))
def test_every_example_in_the_docs_loads(text):
    site = parse_site(text if "[site]" in text else site_text(text), Path("docs.toml"))
    assert site != make_site()
