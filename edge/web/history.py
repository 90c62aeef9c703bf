"""The routes that show finished stays and months."""

from io import StringIO

from aiohttp import web

from edge import topics
from edge.storage.sessions import History, Selection
from edge.storage.spreadsheet import write_sessions
from edge.tariffs.months import BillingMonth
from edge.web.guard import link_of
from edge.web.replies import ApiError, as_json
from edge.web.view import Accounts

_PARAMETERS = {"month", "charger", "vehicle", "limit", "decimal"}


class HistoryRoutes:
    """Each answer is read and encoded on the state file's thread, as it may be long."""

    def __init__(self, accounts: Accounts) -> None:
        self._accounts = accounts

    async def months(self, call: web.Request) -> web.Response:
        selection = _selection(call)
        return as_json(await self._accounts.history(lambda history: history.months(selection)))

    async def statement(self, call: web.Request) -> web.Response:
        selection = _selection(call)

        def read(history: History) -> object:
            if (month := _month(call, history)) is None:
                raise ApiError(400, "give a month, such as ?month=2026-05")
            return history.statement(month, selection)

        return as_json(await self._accounts.history(read))

    async def sessions(self, call: web.Request) -> web.Response:
        selection, most = _selection(call), _limit(call)

        def read(history: History) -> bytes:
            found = history.sessions(_month(call, history), selection, most)
            return b"[" + b",".join(map(topics.encode, found)) + b"]"

        body = await self._accounts.history(read)
        return web.Response(body=body, content_type="application/json")

    async def sessions_csv(self, call: web.Request) -> web.Response:
        selection, most, mark = _selection(call), _limit(call), call.query.get("decimal", "point")
        if mark not in ("point", "comma"):
            raise ApiError(400, "decimal is point or comma")

        def read(history: History) -> str:
            file, found = StringIO(), history.sessions(_month(call, history), selection, most)
            write_sessions(found, file, mark == "comma")
            return file.getvalue()

        text = await self._accounts.history(read)
        headers = {"Content-Disposition": 'attachment; filename="sessions.csv"'}
        return web.Response(text=text, content_type="text/csv", headers=headers)


def _selection(call: web.Request) -> Selection:
    """A link's own vehicle or charger stands, whatever is asked for."""
    if unknown := call.query.keys() - _PARAMETERS:
        raise ApiError(400, f"there is no parameter {min(unknown)[:40]!r}")
    if link := link_of(call):
        return link.selection
    return Selection(call.query.get("charger"), call.query.get("vehicle"))


def _month(call: web.Request, history: History) -> BillingMonth | None:
    try:
        return history.month_named(call.query["month"]) if "month" in call.query else None
    except ValueError as error:
        raise ApiError(400, str(error)) from None


def _limit(call: web.Request) -> int:
    text = call.query.get("limit")
    if text is not None and not (text.isascii() and text.isdigit() and len(text) < 9):
        raise ApiError(400, "limit is a whole number")
    return -1 if text is None else int(text)
