"""Extreme learning machines, which follow river's interface. `Elm` is public."""

from edge.learners.elm.model import Elm

__all__ = ["Elm"]
