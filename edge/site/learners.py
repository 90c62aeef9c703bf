"""The `[learners]` table."""

from typing import Annotated, Any, NamedTuple

from msgspec import Meta

from edge.site.values import Table

DEFAULT_MODEL = "fl-aelm"
POWER_SIGNALS = ("solar", "load", "charging")
# A model's name, or a table of its `name` and its settings.
Model = str | dict[str, Any]


class ModelChoice(NamedTuple):
    name: str
    settings: dict[str, Any] = {}  # noqa: RUF012


class Learners(Table, frozen=True, kw_only=True):
    solar: Model = DEFAULT_MODEL
    load: Model = DEFAULT_MODEL
    charging: Model = DEFAULT_MODEL
    # How sure a car with a learned routine must be of its energy, to wait for a lower price.
    certainty: Annotated[float, Meta(ge=0.5, le=1)] = 0.95

    def __post_init__(self) -> None:
        for signal in POWER_SIGNALS:
            model = getattr(self, signal)
            if isinstance(model, dict) and not isinstance(model.get("name"), str):
                raise ValueError(f'{signal} needs the name of a model, as in {{ name = "ridge" }}')

    def model_for(self, signal: str) -> ModelChoice:
        model: Model = getattr(self, signal)
        if isinstance(model, str):
            return ModelChoice(model)
        return ModelChoice(model["name"], {k: v for k, v in model.items() if k != "name"})
