"""What every adapter is given, and what it offers."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, TypeVar

from edge.bus import Bus
from edge.messages import Message
from edge.runtime.clock import Clock
from edge.site.model import Site

Shared = TypeVar("Shared")


@dataclass(frozen=True)
class Context:
    site: Site
    bus: Bus
    clock: Clock
    # For drivers whose devices share a server, a port or a connection.
    shared: dict[object, Any] = field(default_factory=dict)

    def once(self, key: object, create: Callable[[], Shared]) -> Shared:
        """Made for the first driver that asks, and the same for each that follows."""
        if key not in self.shared:
            self.shared[key] = create()
        found: Shared = self.shared[key]
        return found


class ProbeSummary(NamedTuple):
    """Of many readings: words, a typical one to be judged, and any doubt of the driver's own.

    With no words, the typical reading is shown.
    """

    words: str
    typical: Message
    doubt: str | None = None


class Adapter(Protocol):
    """Made from its table in the site file and a Context; it subscribes as it is made."""

    async def run(self) -> None:
        """Serve until cancelled. After an error it is called again."""

    async def probe(self) -> str | Message | ProbeSummary:
        """For `tidewatt check`: a reading, or words, changing nothing; or raise LinkError."""
