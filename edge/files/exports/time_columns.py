"""Which of a table's columns say when a row is: those that tell the most rows apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from edge.errors import InputError
from edge.files.exports.cells import has_unit, is_moment, is_time_of_day, ordinal
from edge.files.exports.names import END, START, TIME, words, zone_in
from edge.files.moments import is_date
from edge.files.table import TextTable
from edge.timeline import DAY, HOUR, MINUTE

_SAMPLE = 3000
# A local time repeats an hour that UTC does not, and is still as good a column.
_AS_MANY = 0.9
_HOUR = re.compile(
    r"(hour|hr|hora|ora|stunde|uur|heure|godzina|hodina|timme|tunti)s?( \w+)?|he|time"
)
# When a row was written, and not when the energy flowed.
_ASIDE = re.compile(r"revis|updat|creat|modif|publi|bill|export|valid|import|geldig")
_MIDNIGHT = re.compile(r"[ T](00?:00(:00(\.0+)?)?|12:00(:00)? AM)$")
_OFFSET = re.compile(r"\d:\d\d.*(Z|[-+]\d\d:?\d\d)$|^\d{10,13}$")
_DURATION = re.compile(r"PT(\d{1,3})([MH])")
# A column that numbers intervals has the hours of the shortest day, and mostly counts by one.
LEAST_DAY_HOURS, _COUNTING_SHARE = 23, 0.8
_MANY_ROWS_A_DATE = 20


@dataclass(frozen=True)
class Numbering:
    """How a column counts the intervals of a day."""

    seconds: int
    # "end" where the first interval is number 1, and "start" where it is 0.
    stamps: str


@dataclass(frozen=True)
class TimeColumns:
    date: str
    # A time of day, or with `numbering` the number of an interval.
    clock: str | None = None
    numbering: Numbering | None = None
    end: str | None = None
    duration: str | None = None
    # These and every other column of times.
    names: frozenset[str] = frozenset()

    @property
    def name(self) -> str:
        return f"{self.date} and {self.clock}" if self.clock else self.date

    @property
    def stamps(self) -> str | None:
        """Which edge of an interval the names speak of."""
        for name in filter(None, (self.clock, self.date)):
            if START.search(words(name)) or END.search(words(name)):
                return "start" if START.search(words(name)) else "end"
        return None

    def texts(self, table: TextTable) -> list[str]:
        if self.clock is None:
            return table.texts(self.date)
        # A spreadsheet may add a midnight to a date.
        dates = table.texts(self.date)
        days = {text: _MIDNIGHT.sub("", text) for text in set(dates)}
        pairs = zip(dates, table.texts(self.clock), strict=True)
        return [f"{days[day]} {clock or '(no time)'}" for day, clock in pairs]


def find_time_columns(table: TextTable) -> TimeColumns:
    top = table.only(range(min(len(table.rows), _SAMPLE)))
    firsts = {name: [*filter(None, top.texts(name))][:3] for name in table.header if name}
    dates = _date_columns(top, firsts)
    clocks = [
        name
        for name, cells in firsts.items()
        if any(map(is_time_of_day, cells)) and "duration" not in words(name)
    ]
    ordinals = [name for name in firsts if name not in dates and _counts_intervals(top, name)]
    options = _asked_for(table, [*_options(top, dates, clocks, ordinals)])
    counts = {option: len(set(option.texts(top))) for option in options}
    best = [option for option in options if counts[option] >= _AS_MANY * max(counts.values())]
    ranks = {option: _rank(option, top, ordinals) for option in best}
    chosen = min(best, key=ranks.__getitem__)
    for rival in best:
        if rival.date != chosen.date and ranks[rival] == ranks[chosen]:
            _check_agree(top, chosen, rival)
    ends = [
        name
        for name in clocks + dates
        if END.search(words(name)) and name not in (chosen.date, chosen.clock)
        if name in clocks or 2 * len(set(top.texts(name))) >= counts[chosen]
    ]
    duration = next((name for name, cells in firsts.items() if _is_duration(name, cells)), None)
    return replace(
        chosen,
        numbering=_numbering(table, chosen) if chosen.clock in ordinals else None,
        end=ends[0] if ends and chosen.stamps != "end" else None,
        duration=duration,
        names=frozenset(filter(None, [*dates, *clocks, *ordinals, duration])),
    )


def iso_seconds(text: str) -> int | None:
    match = _DURATION.fullmatch(text)
    return int(match[1]) * (MINUTE if match[2] == "M" else HOUR) if match else None


def _is_duration(name: str, cells: list[str]) -> bool:
    return "duration" in words(name) or any(map(iso_seconds, cells))


def _date_columns(top: TextTable, firsts: dict[str, list[str]]) -> list[str]:
    """Failing dates, numbers that could be dates; failing those, a name, for the error's sake."""
    counted = (
        name
        for name, cells in firsts.items()
        if cells and all(map(is_date, cells)) and not has_unit(name)
        if len(set(top.texts(name))) > 1 or name == top.header[0]
    )
    named = (name for name in firsts if TIME.search(words(name)))
    dates = [name for name, cells in firsts.items() if any(is_moment(c, name) for c in cells)]
    if not (dates := dates or [*counted][:1] or [*named][:1]):
        raise InputError(f"{top.path}: has no column of dates")
    return dates


def _counts_intervals(top: TextTable, name: str) -> bool:
    numbers = [ordinal(text) for text in top.texts(name)]
    known = [number for number in numbers if number is not None]
    if has_unit(name) or len(known) < _AS_MANY * len(numbers):
        return False
    if _HOUR.fullmatch(words(name)):
        return True
    changes = [abs(after - before) for before, after in pairwise(known) if after != before]
    is_counting = changes.count(1) >= _COUNTING_SHARE * len(changes)
    return len(set(known)) >= LEAST_DAY_HOURS and min(known) <= 1 and is_counting


def _options(
    top: TextTable, dates: list[str], clocks: list[str], ordinals: list[str]
) -> Iterator[TimeColumns]:
    for date in dates:
        yield TimeColumns(date)
        texts = set(top.texts(date))
        is_bare = not any(":" in _MIDNIGHT.sub("", text) for text in texts)
        if is_bare:
            yield from (TimeColumns(date, clock) for clock in clocks)
        if is_bare or len(texts) * _MANY_ROWS_A_DATE < len(top.rows):
            yield from (TimeColumns(date, number) for number in ordinals)


def _asked_for(table: TextTable, options: list[TimeColumns]) -> list[TimeColumns]:
    if not (asked := {words(name) for name in table.hints.times}):
        return options
    named = [each for each in options if asked <= {words(each.date), words(each.clock or "")}]
    if not named:
        known = ", ".join(f'"{name}"' for name in dict.fromkeys(each.name for each in options))
        raise InputError(f"{table.path}: --times names no column of times; it has {known}")
    return named


def _rank(option: TimeColumns, top: TextTable, ordinals: list[str]) -> tuple[bool, ...]:
    """Lower is better."""
    name, texts = words(option.name), option.texts(top.only(range(min(len(top.rows), 3))))
    is_numbered = option.clock in ordinals
    return (
        bool(_ASIDE.search(words(option.date))),
        option.stamps == "end" or bool(option.clock and END.search(words(option.date))),
        not (name == "time" or option.stamps == "start"),
        not (is_numbered or ":" in "".join(texts)),
        is_numbered,
        not (zone_in(option.name) or _OFFSET.search(texts[0])),
        "local" not in name,
    )


def _check_agree(top: TextTable, chosen: TimeColumns, rival: TimeColumns) -> None:
    """A rival may be the same times in another form, or the intervals' ends."""
    ours, theirs = chosen.texts(top), rival.texts(top)
    is_alike = re.sub(r"\d+", "0", ours[0]) == re.sub(r"\d+", "0", theirs[0])
    if is_alike and 2 * len({*ours} & {*theirs}) < len({*ours}):
        names = (f'"{each.date}"' for each in (chosen, rival))
        fix = top.hints.ask("times", *names, otherwise='name one of them "time"')
        cause = f'both "{chosen.date}" and "{rival.date}" may be the rows\' times'
        raise InputError(f"{top.path}: {cause}; {fix}")


def _numbering(table: TextTable, times: TimeColumns) -> Numbering:
    name = times.clock or ""
    texts = set(table.texts(name))
    numbers = {number for text in texts if (number := ordinal(text)) is not None}
    count = max(numbers) + (0 in numbers)
    fitting = (s for s in (HOUR, 30 * MINUTE, 15 * MINUTE, 5 * MINUTE) if count * s <= DAY + HOUR)
    seconds = next(fitting, 0)
    is_whole_day = count * seconds >= DAY
    if not is_whole_day and not (seconds == HOUR and _HOUR.fullmatch(words(name))):
        raise InputError(f'{table.path}: "{name}" counts to {max(numbers)}, which fills no day')
    is_from_zero = 0 in numbers or any("-" in text or "–" in text for text in texts)
    stamps = table.hints.stamps or ("start" if is_from_zero else "end" if is_whole_day else None)
    if not (stamps := stamps or times.stamps):
        fix = table.hints.ask("stamps", "end", "start", otherwise='name it "hour ending"')
        raise InputError(f'{table.path}: hour 1 of "{name}" may end or start at 01:00; {fix}')
    return Numbering(seconds, stamps)
