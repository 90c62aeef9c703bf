"""What `study forecast` has in common with the other studies."""

from typer.testing import CliRunner

from edge.cli import app
from edge.timeline import DAY, HOUR
from tests.support.sites import EVENING, site_text, write_series


def test_a_file_is_read_as_its_flags_say_and_named_in_the_output(tmp_path, monkeypatch):
    monkeypatch.setattr("edge.studies.forecast.run._predictions", lambda *_, seeds: {})
    (site := tmp_path / "site.toml").write_text(site_text())
    span = EVENING + 19 * DAY, EVENING + 29 * DAY
    path = write_series(tmp_path / "l.csv", "value", lambda t: 1000 * (t // HOUR % 2), *span, HOUR)
    options = path, "--site", site, "--kind", "load", "--unit", "W", "--seed", 4
    done = CliRunner().invoke(
        app, ["study", "forecast", *map(str, options)], catch_exceptions=False
    )
    assert done.stdout.startswith(f"Data: load {path}. Runs: 2. Seed: 4.")
    assert done.stdout.split()[-3:] == ["persistence", "1", "1"]
