"""Reads the files of one command with the user's hints, and keeps an account of each."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from edge.files.exports.plausibility import check_price_level
from edge.files.hints import Hints
from edge.files.samples import Samples, read_samples
from edge.files.stays.acn import read_acn
from edge.files.stays.reading import RecordedStay, read_stays
from edge.files.text import within_memory


class Reader:
    def __init__(self, hints: Mapping[str, Hints] | None = None) -> None:
        """`hints` are by address: a file's flag without the dashes, or else its path."""
        self._hints = hints or {}
        self._samples: dict[tuple[Path, str, tzinfo, Hints], Samples] = {}
        self.accounts: list[str] = []

    def hints(self, address: str) -> Hints:
        return self._hints.get(address, Hints())

    def samples(
        self, address: str, path: Path, quantity: str, zone: tzinfo, side: str = ""
    ) -> Samples:
        """Several site files may ask for the same file, which is then read once."""
        key = path, quantity, zone, replace(self.hints(address), side=side)
        if key not in self._samples:
            self._samples[key] = read_samples(*key)
            self._note(f"{path} as {quantity}: {self._samples[key].account}")
        return self._samples[key]

    def prices(self, address: str, path: Path, zone: tzinfo, unit: str, currency: str) -> Samples:
        """Per kWh. `unit` and `currency` are the site's, which count where the file has none."""
        samples, hints = self.samples(address, path, "price", zone), self.hints(address)
        if not hints.unit:
            stated = samples.price_unit or unit
            check_price_level(str(path), samples.values, stated, (samples.name, currency), hints)
        return samples.per_kwh(unit)

    def acn_stays(self, path: Path, chargers: Sequence[str] | None) -> list[RecordedStay] | None:
        if (found := read_acn(path, chargers)) is None:
            return None
        self._note(f"{path} as sessions: {found[1]}")
        return found[0]

    def stays(
        self, address: str, path: Path, chargers: Sequence[str], zone: tzinfo
    ) -> list[RecordedStay]:
        with within_memory(path):
            if stays := self.acn_stays(path, chargers):
                return stays
            remarks: list[str] = []
            stays = read_stays(path, chargers, zone, self.hints(address), remarks)
        total = f"{len(stays):,} stays, {sum(stay.energy_kwh for stay in stays):,.2f} kWh"
        self._note(f"{path} as sessions: {'; '.join([total, *remarks])}")
        return stays

    def _note(self, account: str) -> None:
        if account not in self.accounts:
            self.accounts.append(account)
