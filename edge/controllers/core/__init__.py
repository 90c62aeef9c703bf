"""The controller of a site: it joins the state, a strategy and the limiter."""

from edge.controllers.core.control import Core

__all__ = ["Core"]
