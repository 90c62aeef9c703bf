import gzip
from pathlib import Path

import numpy as np
import pytest

from edge.errors import InputError
from edge.files.hints import Hints
from edge.files.samples import read_samples
from edge.files.stays.reading import read_stays
from edge.files.text import read_text
from edge.site.load import parse_site
from edge.timeline import Steps
from tests.support.sites import CHICAGO, EVENING

CLEAN = "time,load_kw\n2026-05-04T18:00-05:00,1.5\n2026-05-04T18:15-05:00,1200.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        path = tmp_path / "load.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_samples(path, "load", CHICAGO)

    return read


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-8-sig").replace(b"\n", b"\r\n"),
        gzip.compress(CLEAN.encode()),
        "My meter\n\n" + CLEAN.upper() + ",\n\n",
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("1200.25", '"1,200.25"'),
        CLEAN.replace("1200.25", "1 200.25"),
        CLEAN.replace("kw", "kw,note").replace("1.5", '1.5,"read by hand,\nthen checked, twice"'),
        CLEAN.replace("-05:00", "").replace("T", " "),
        "time, load_kw\n2026/5/4 23:15 UTC, 1200.25\n2026/5/4 23:00 UTC, 1.5",
        CLEAN + "2026-05-04T18:15-05:00,1200.25\n2026-05-04T18:30-05:00,\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(read, content):
    samples = read(content)
    assert samples.starts.tolist() == [EVENING, EVENING + 900]
    assert samples.values.tolist() == [1.5, 1200.25]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("1.5", "lots"), 'line 2: load_kw "lots" is not a usable number'),
        (CLEAN.replace("1.5", "inf"), "line 2: .* is not a usable number"),
        (CLEAN.replace("1.5", "1 5"), "line 2: .* is not a usable number"),
        (CLEAN.replace("1.5", "1_5"), "line 2: .* is not a usable number"),
        (CLEAN.replace("kw", "kw,note").replace("1.5", '1.5,"new'), "line 2: a quote is not"),
        (
            CLEAN.replace("1.5", "1.125") + '2026-05-04T18:30-05:00,"2,5"',
            "line 4: .* has a decimal comma, and other rows have a decimal point",
        ),
        (CLEAN.replace("1.5", "1,5"), "line 2: 3 values under 2 column names"),
        (CLEAN + "tomorrow,1\n", 'line 4: time "tomorrow" is not a time'),
        (CLEAN + "2026-05-04T18:15-05:00,7\n", "line 4: this time came earlier"),
        ('time,load_kw\n2026-05-04T18:00Z,"1,200"\n', "decimals or thousands"),
        ("time,load_kw\n", "no rows"),
        ("", "is empty"),
        ("2026-05-04T18:00Z,1\n", '"column 2" has no unit'),
        ("a,b\nc,d\n", "no header row"),
        (b"PK\x03\x04\x00\x00", "save it as CSV"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be read"),
    ],
)
def test_a_bad_file_is_refused_with_its_line_and_cause(read, content, message):
    with pytest.raises(InputError, match=f"load.csv.*{message}"):
        read(content)


def test_the_hour_that_comes_twice_is_read_as_two_hours(read):
    hours = ["00", "01", "01", "02"]
    samples = read("time,kw\n" + "".join(f"2026-11-01 {h}:00,{n}\n" for n, h in enumerate(hours)))
    assert np.diff(samples.starts).tolist() == [3600] * 3


def test_samples_are_averaged_into_longer_steps_and_held_over_shorter_ones(read):
    samples = read(CLEAN)
    assert samples.over(Steps(EVENING, 1800, 1)).tolist() == [600.875]
    np.testing.assert_equal(samples.over(Steps(EVENING - 300, 300, 3)), [np.nan, 1.5, 1.5])


def test_a_small_archive_of_a_huge_file_is_refused(tmp_path):
    (tmp_path / "big.gz").write_bytes(gzip.compress(b" " * 3_000_000))
    with pytest.raises(InputError, match="over the limit of 1 MB"):
        read_text(tmp_path / "big.gz", 1024**2)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,garage,2026-05-04T20:00,2026-05-04T23:00,1", 'before "a" has left'),
        ("b,garge,2026-05-05T20:00,2026-05-05T23:00,1", 'did you mean "garage"'),
        ("a,garage,2026-05-05T20:00,2026-05-05T23:00,1", "used twice"),
        ("b,garage,2026-05-05T20:00,2026-05-05T19:00,1", "not after the arrival"),
        ("b,garage,2026-05-05T20:00,2026-05-05T23:00,", "energy_kwh must be"),
        ("=1+1,garage,2026-05-05T20:00,2026-05-05T23:00,1", "formula"),
    ],
)
def test_an_impossible_stay_is_refused(tmp_path, row, message):
    path = tmp_path / "stays.csv"
    first = "a,garage,2026-05-04T18:00,2026-05-04T22:00,5"
    path.write_text(f"id,charger,arrival,departure,energy_kwh\n{first}\n{row}\n")
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        read_stays(path, ["garage"], CHICAGO)


def test_stays_take_the_flags_that_settle_a_doubt(tmp_path):
    path, row = tmp_path / "stays.csv", "a,garage,5/4/2026 18:00,5/5/2026 7:00,5"
    path.write_text(f"id,charger,arrival,departure,energy_kwh\n{row}")
    with pytest.raises(InputError, match="--dates sessions=mdy"):
        read_stays(path, ["garage"], CHICAGO, Hints("sessions"))
    assert read_stays(path, ["garage"], CHICAGO, Hints(dates="mdy"))[0].arrival == EVENING


@pytest.mark.parametrize(
    ("item", "count"), [("{}", 1_500_001), ("[]", 1_500_001), ("0", 6_000_002)]
)
def test_json_that_would_fill_the_memory_is_refused_unparsed(read, item, count):
    with pytest.raises(InputError, match="over the limit of"):
        read(f'{{"data": [{",".join([item] * count)}]}}')


@pytest.mark.parametrize("line", ["{} = 1", "[{}]", "a = {{ {} = 1 }}"])
@pytest.mark.parametrize("part", ["a", ' "a.b" ', "'a'", "1"])
def test_a_key_of_endless_dotted_parts_is_refused_unparsed(line, part):
    with pytest.raises(InputError, match="line 2: a key has over 16 dotted parts"):
        parse_site("# A site\n" + line.format(".".join([part] * 40_000)), Path("site.toml"))
