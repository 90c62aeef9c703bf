"""Keeps the count of savings going, and stored."""

import logging

import msgspec

from edge import topics
from edge.clock import Clock
from edge.controllers.savings import Savings
from edge.storage.recorder import Recorder
from edge.timeline import HOUR

log = logging.getLogger(__name__)

DOCUMENT = "savings"


def restore_savings(savings: Savings, documents: dict[str, bytes]) -> None:
    try:
        if DOCUMENT in documents:
            savings.restore(msgspec.json.decode(documents[DOCUMENT]))
    except (ValueError, KeyError, TypeError, AttributeError, msgspec.DecodeError):
        log.error("the saved count of savings is unreadable, and starts afresh")


async def count_savings(savings: Savings, recorder: Recorder, clock: Clock) -> None:
    def store() -> float:
        recorder.batch.documents[DOCUMENT] = topics.encode(savings.state())
        return clock.now().mono

    stored = clock.now().mono
    recorder.on_save.append(store)
    try:
        while True:
            savings.count(clock.now())
            if clock.now().mono - stored >= HOUR:
                stored = store()
            await clock.sleep(5)
    finally:
        recorder.on_save.remove(store)
        store()
