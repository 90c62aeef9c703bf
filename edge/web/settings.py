"""The routes that change what is stored: routines, a battery's reserve, and drivers' links."""

from typing import Annotated, Literal

from aiohttp import web
from msgspec import Meta, Struct

from edge.messages import Fraction
from edge.runtime.clock import Clock
from edge.site.devices import Charger, Trip, Vehicle
from edge.timeline import stamp
from edge.web.guard import link_of
from edge.web.links import MOST_LINKS, Link, Links
from edge.web.replies import ApiError, as_json, body_of
from edge.web.view import Json, View

_MOST_TRIPS = 28


class _Owner(Struct, forbid_unknown_fields=True):
    kind: Literal["vehicle", "charger"]
    name: str


class _NewRoutine(_Owner):
    # None goes back to the site file's.
    routine: Annotated[tuple[Trip, ...], Meta(max_length=_MOST_TRIPS)] | None


class _NewLink(_Owner):
    # The page's address as the driver's phone will reach it.
    address: Annotated[str, Meta(pattern=r"\Ahttps?://[!-~]{1,200}/\Z")] | None = None


class _NewReserve(Struct, forbid_unknown_fields=True):
    reserve_soc: Fraction | None


class SettingsRoutes:
    def __init__(self, view: View, links: Links, clock: Clock) -> None:
        self._view, self._links, self._clock = view, links, clock
        site = view.core.site
        self._owners: dict[tuple[str, str], Charger | Vehicle] = {
            **{("vehicle", vehicle.name): vehicle for vehicle in site.vehicles},
            **{("charger", charger.id): charger for charger in site.chargers},
        }

    async def routines(self, call: web.Request) -> web.Response:
        settings, link = self._view.core.settings, link_of(call)
        return as_json(
            [
                {
                    "kind": kind,
                    "name": name,
                    "routine": settings.routine(owner),
                    "is_edited": name in settings.routines_of(owner),
                }
                for (kind, name), owner in self._owners.items()
                if link is None or (kind, name) == (link.kind, link.name)
            ]
        )

    async def set_routine(self, call: web.Request) -> web.Response:
        new = await body_of(call, _NewRoutine)
        if (link := link_of(call)) and (new.kind, new.name) != (link.kind, link.name):
            raise ApiError(403, f"this link is only for the {link.kind} {link.name}")
        self._view.core.set_routine(self._owner(new), new.routine, self._clock.now())
        await self._store()
        return await self.routines(call)

    async def set_reserve(self, call: web.Request) -> web.Response:
        new = await body_of(call, _NewReserve)
        try:
            self._view.core.set_reserve(call.match_info["id"], new.reserve_soc)
        except KeyError:
            raise ApiError(404, "the site has no such battery") from None
        except ValueError as error:
            raise ApiError(400, str(error)) from None
        await self._store()
        return as_json(await self._view.state(self._clock.now()))

    async def links(self, _: web.Request) -> web.Response:
        return as_json([_shown(link) for link in self._links.all])

    async def create_link(self, call: web.Request) -> web.Response:
        import segno  # Only a site that makes links pays for it.

        new = await body_of(call, _NewLink)
        name = self._owner(new).name
        if not self._view.core.site.web.has_password:
            raise ApiError(
                409, "set a password in [web] first, or a driver could open the whole page"
            )
        if len(self._links.all) >= MOST_LINKS:
            raise ApiError(409, f"there may be {MOST_LINKS:,} links; revoke some")
        link, token = self._links.create(new.kind, name, self._clock.now().utc)
        await self._store()
        # A browser never sends what follows the #, so no proxy's log can hold the token.
        url = f"{new.address or f'{call.scheme}://{call.host}/'}driver/#{token}"
        qr_code = segno.make_qr(url, error="m").svg_data_uri(scale=5, light="#fff")
        return as_json(_shown(link) | {"url": url, "qr_code": qr_code})

    async def revoke_link(self, call: web.Request) -> web.Response:
        if not self._links.revoke(call.match_info["id"]):
            raise ApiError(404, "there is no such link")
        await self._store()
        return await self.links(call)

    def _owner(self, named: _Owner) -> Charger | Vehicle:
        if (owner := self._owners.get((named.kind, named.name))) is None:
            raise ApiError(404, f"the site has no such {named.kind}")
        return owner

    async def _store(self) -> None:
        if not await self._view.recorder.commit_now():
            raise ApiError(507, "it holds for now, but could not be stored; is the disk full?")


def _shown(link: Link) -> Json:
    return {"id": link.id, "kind": link.kind, "name": link.name, "created": stamp(link.created)}
