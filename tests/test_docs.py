"""The manual against the code: its links, its site files, its commands and its index."""

import re
from pathlib import Path

import pytest
from typer.main import get_command

from edge.bus import Bus
from edge.cli import app
from edge.devices.adapter import Context
from edge.devices.drivers import create_adapter
from edge.gateway.notices import alert_keys
from edge.gateway.wiring import own_drivers
from edge.runtime.clock import SteppedClock
from edge.site.load import parse_site
from edge.site.services import Mqtt
from tests.support.sites import EVENING, charger, make_site

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/**/*.md"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *PAGES]:
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert broken == []


def test_the_readme_lists_every_page():
    readme = (ROOT / "README.md").read_text()
    assert [page.name for page in PAGES if str(page.relative_to(ROOT)) not in readme] == []


def whole_site_files():
    """The parts of site files are loaded in tests/files/test_site_file.py."""
    for page in sorted(ROOT.glob("docs/guides/*.md")):
        for number, text in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)):
            if "[site]" in text:
                yield pytest.param(text, id=f"{page.stem}-{number}")


@pytest.mark.parametrize("text", list(whole_site_files()))
def test_each_guides_site_file_loads_and_makes_its_drivers(text, tmp_path, monkeypatch):
    for secret in re.findall(r'_env = "(\w+)"', text):
        monkeypatch.setenv(secret, "made-up")
    site = parse_site(text, tmp_path / "site.toml")
    bus = Bus(site.name, Mqtt(url="mqtt://127.0.0.1"), "test")
    context = Context(site, bus, SteppedClock(EVENING))
    drivers = own_drivers(site)
    assert set(re.findall(r'^driver = "(.*?)"', text, re.M)) <= set(drivers.values())
    assert all(create_adapter(*pair, context) for pair in drivers.items())


def test_every_command_shown_exists_with_its_flags():
    unknown = []
    for page in [ROOT / "README.md", *PAGES]:
        for line in re.findall(r"(?:^    |`)tidewatt ([a-z][^`#\n]*)", page.read_text(), re.M):
            command, words = get_command(app), line.split()
            while words and hasattr(command, "commands") and not words[0].isupper():
                command = command.commands[words.pop(0)]
            flags = {"--help", *(flag for option in command.params for flag in option.opts)}
            unknown += [(page.name, w) for w in words if w.startswith("--") and w not in flags]
    assert unknown == []


def test_troubleshooting_explains_every_kind_of_alert():
    page = (ROOT / "docs/guides/troubleshooting.md").read_text().partition("## The alerts")[2]
    explained = re.findall(r"`(\w[\w ]*)", "".join(re.findall(r"^\| (`.*?) \|", page, re.M)))
    kinds = [*alert_keys._OF_THE_SITE, *alert_keys._devices_by_kind(make_site(charger()))]
    assert {kind.partition("/")[0] for kind in kinds} == set(explained)


def test_troubleshooting_quotes_reasons_that_the_gateway_gives():
    page = (ROOT / "docs/guides/troubleshooting.md").read_text()
    source = "".join(path.read_text() for path in ROOT.glob("edge/controllers/**/*.py"))
    reasons = re.findall(r'"([a-z][^"\n]+)"', page)
    assert len(reasons) > 15
    assert [reason for reason in reasons if reason not in source] == []


def test_the_index_of_the_papers_names_files_that_exist():
    paths = re.findall(r"`(edge/[\w/.]+)`", (ROOT / "docs/research/README.md").read_text())
    assert len(paths) > 30
    assert [path for path in paths if not (ROOT / path).exists()] == []


def test_the_package_points_to_no_file_that_a_wheel_lacks():
    files = (path for kind in ("py", "toml", "js") for path in ROOT.glob(f"edge/**/*.{kind}"))
    outside = re.compile(r"(?<![\w/])(docs|deploy|broker|dashboards)/[\w/-]+\.\w+")
    assert [path.name for path in files if outside.search(path.read_text())] == []
