"""The models that a forecaster of power may use, by the names in `[learners]`."""

from collections.abc import Callable
from functools import partial

from edge.errors import suggest
from edge.learners.elm.model import MOST_NEURONS, VARIANTS
from edge.learners.power.elm_leads import NEURONS, LeadElm
from edge.learners.power.leads import LeadModel
from edge.learners.power.ridge import LeadRidge
from edge.site.learners import ModelChoice

OWN_MODELS = (*VARIANTS, "ridge")
# Takes the length of an interval in seconds, and the number of inputs.
Maker = Callable[[int, int], LeadModel]


def model_maker(choice: ModelChoice) -> Maker:
    """Raises ValueError for a name or a setting that is not known."""
    name, settings = choice
    if "." in name:
        # Most of river's regressors bring scipy.stats, which only a site that names one pays for.
        from edge.learners.power.river_leads import RiverLeads, regressor

        model = regressor(name, settings)
        return lambda seconds, _: RiverLeads(seconds, model)
    if name not in OWN_MODELS:
        raise ValueError(f'there is no model "{name}"; {suggest(name, OWN_MODELS)}')
    if unknown := sorted(settings.keys() - ({"neurons"} if name in VARIANTS else set())):
        raise ValueError(f'{name} has no setting "{unknown[0]}"')
    if name not in VARIANTS:
        return LeadRidge
    neurons, (kind, updates) = settings.get("neurons", NEURONS), VARIANTS[name]
    if type(neurons) is not int or not 1 <= neurons <= MOST_NEURONS:
        raise ValueError(f"neurons must be a whole number from 1 to {MOST_NEURONS}")
    return partial(LeadElm, kind=kind, updates=updates, neurons=neurons)
