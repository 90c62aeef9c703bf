"""Names that users rely on are never taken away. Run as a module, it adds new ones to the list."""

import inspect
from pathlib import Path

import typer
from msgspec.inspect import LiteralType, StructType, type_info

from edge import topics
from edge.cli import app
from edge.controllers.strategies import STRATEGIES
from edge.devices.drivers import DRIVERS
from edge.learners.elm import Elm
from edge.site.fleet_model import Fleet
from edge.site.model import Site

PROMISED = Path(__file__).parents[1] / "fixtures/public-names.txt"


def flags(command, path):
    yield from ((path, flag) for p in command.params for flag in p.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield path, name
        yield from flags(inner, f"{path} {name}")


def keys(kind, path):
    """Of a table or payload and those within it, with the words that each key may be set to."""
    if isinstance(kind, StructType):
        for field in kind.fields:
            yield path, field.encode_name
            yield from keys(field.type, f"{path}.{field.encode_name}")
    elif isinstance(kind, LiteralType):
        yield from ((f"{path} =", str(value)) for value in kind.values)
    within = (getattr(kind, name, None) for name in ("item_type", "value_type"))
    for inner in (*getattr(kind, "types", ()), *filter(None, within)):
        yield from keys(inner, path)


def public_names():
    names = {*flags(typer.main.get_command(app), "tidewatt")}
    names |= {*keys(type_info(Site), "site file"), *keys(type_info(Fleet), "fleet file")}
    for kind, payload in topics.PAYLOADS.items():
        names |= {*keys(type_info(payload), f"topic {kind}")}
    names |= {(f"{kind} driver", name) for kind, drivers in DRIVERS.items() for name in drivers}
    names |= {("strategy", name) for name in STRATEGIES}
    return names | {("Elm", name) for name in inspect.signature(Elm).parameters}


def names_in(path):
    rows = (line.split(": ") for line in path.read_text().splitlines())
    return {(place, name) for place, names in rows for name in names.split()}


def test_no_public_name_is_taken_away():
    assert names_in(PROMISED) - public_names() == set()


def test_no_name_becomes_public_unawares():
    assert public_names() - names_in(PROMISED) == set(), f"run: python -m {__name__}"


if __name__ == "__main__":
    places = {}
    for place, name in sorted(names_in(PROMISED) | public_names()):
        places.setdefault(place, []).append(name)
    PROMISED.write_text("".join(f"{place}: {' '.join(names)}\n" for place, names in places.items()))
