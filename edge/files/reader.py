"""Reads the files of one command with the user's hints, and keeps an account of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from edge.files.acn_sessions import read_acn
from edge.files.exports.plausibility import check_price_level
from edge.files.hints import Hints
from edge.files.samples import Samples, read_samples
from edge.files.sessions import Session, read_sessions


class Reader:
    def __init__(self, hints: Mapping[str, Hints] | None = None) -> None:
        """`hints` are by address: a file's flag without the dashes, or else its path."""
        self._hints = hints or {}
        self.accounts: list[str] = []

    def hints(self, address: str) -> Hints:
        return self._hints.get(address, Hints())

    def samples(
        self, address: str, path: Path, quantity: str, zone: tzinfo, side: str = ""
    ) -> Samples:
        samples = read_samples(path, quantity, zone, replace(self.hints(address), side=side))
        self.accounts.append(f"{path} as {quantity}: {samples.account}")
        return samples

    def prices(self, address: str, path: Path, zone: tzinfo, unit: str, currency: str) -> Samples:
        """Per kWh. `unit` and `currency` are the site's, which count where the file has none."""
        samples, hints = self.samples(address, path, "price", zone), self.hints(address)
        if not hints.unit:
            stated = samples.price_unit or unit
            check_price_level(str(path), samples.values, stated, (samples.name, currency), hints)
        return samples.per_kwh(unit)

    def acn_stays(self, path: Path, chargers: Sequence[str] | None) -> list[Session] | None:
        if (found := read_acn(path, chargers)) is None:
            return None
        self.accounts.append(f"{path} as sessions: {found[1]}")
        return found[0]

    def stays(
        self, address: str, path: Path, chargers: Sequence[str], zone: tzinfo
    ) -> list[Session]:
        if stays := self.acn_stays(path, chargers):
            return stays
        stays = read_sessions(path, chargers, zone, self.hints(address))
        total_kwh = sum(stay.energy_kwh for stay in stays)
        self.accounts.append(f"{path} as sessions: {len(stays):,} stays, {total_kwh:,.2f} kWh")
        return stays
