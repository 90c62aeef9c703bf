"""What the core has to tell people: the plan, forecasts, stays and alerts."""

from itertools import groupby

from edge import topics
from edge.controllers.core import Core
from edge.controllers.plan import Plan, Schedule
from edge.controllers.state.loadpoint import Loadpoint
from edge.learners.power.stream import PowerStream
from edge.learners.price.forecaster import PriceForecaster
from edge.messages import CarState, CostReport, ForecastReport, PlanReport, Span, StayStatus
from edge.site.model import Site
from edge.timeline import DAY, HOUR, MINUTE, Now, Steps, stamp

_NOTABLE_KWH = 0.1
# The feeds have this long after a start to bring their first prices.
_FEED_START_SECONDS = 2 * MINUTE


def schedule(plan: Plan, strategy: str, utc: float) -> PlanReport:
    return PlanReport(
        stamp(utc),
        plan.made_by or strategy,
        {name: _spans(schedule, plan.steps) for name, schedule in plan.cars.items()},
        {name: _spans(schedule, plan.steps) for name, schedule in plan.batteries.items()},
    )


def forecast(core: Core, signal: str, utc: float) -> ForecastReport | None:
    """The next 24 hours or more; None for a signal of which nothing has been heard."""
    source: PowerStream | PriceForecaster | None = core.learning.signals.get(signal)
    source = {"price": core.market.forecaster, "emissions": core.market.emissions}.get(
        signal, source
    )
    if source is None or not source.history.end:
        return None
    steps = Steps.covering(utc, max(utc + DAY + HOUR, source.history.end), source.seconds)
    predicted, card = source.predict(steps), core.learning.scorecards[signal]
    card.update(source.history, steps, predicted.mean)
    values, low, high = (part.round(5).tolist() for part in predicted)
    minutes = steps.seconds / MINUTE
    errors, model = card.errors(), source.model_name
    return ForecastReport(
        stamp(utc), stamp(steps.start), minutes, values, low, high, *errors, model
    )


def car_state(core: Core, name: str, utc: float) -> CarState | None:
    if (detector := core.uptakes.detectors.get(name)) is None:
        return None
    most_amps = detector.own_limit_amps if detector.ceiling_amps is None else detector.ceiling_amps
    to_go = core.uptakes.to_go(core.loadpoints[name])
    kwh = round(float(to_go.kwh), 2) if to_go else None
    minutes = round(float(to_go.seconds) / MINUTE, 1) if to_go else None
    return CarState(stamp(utc), detector.phase, most_amps, kwh, minutes)


def stays(core: Core, now: Now) -> dict[str, StayStatus]:
    return {
        name: StayStatus(
            mode=stay.request.mode,
            delivered_kwh=round(stay.delivered_kwh, 3),
            remaining_kwh=(remaining := loadpoint.remaining_kwh()) and round(remaining, 3),
            departure=stamp(stay.request.departure) if stay.request.departure else None,
            energy_kwh=stay.request.energy_kwh,
            target_soc=stay.request.target_soc,
            shortfall_kwh=round(_shortfall_kwh(loadpoint, core.expected_schedules, now.utc), 3),
            quote=stay.quote,
            vehicle=stay.vehicle,
        )
        for name, loadpoint in core.loadpoints.items()
        if (stay := loadpoint.stay)
    }


def costs(core: Core) -> CostReport | None:
    """Up to the start of the present step."""
    ledger = core.ledger
    if not (ledger.step_costs and ledger.since and ledger.closed and ledger.accounts):
        return None
    currency = core.site.tariff.currency
    return CostReport(stamp(ledger.closed), stamp(ledger.since), currency, ledger.report())


def alerts(core: Core, now: Now) -> dict[str, str]:
    found = {} if core.knows_date(now) else {"clock": "the clock is not set; nothing is planned"}
    for topic in core.intake.silent(now, core.started.mono):
        device = topic.kind.removeprefix("telemetry/")
        noun = device if topic.kind in (topics.CHARGER, topics.BATTERY) else f"{device} meter"
        found[f"silent/{device}/{topic.id}"] = f"{noun} {topic.id} is silent"
    for name, loadpoint in core.loadpoints.items():
        if name in core.limiter.ignored_amps:
            found[f"disobeys/{name}"] = f"charger {name} draws more than its setpoint"
        if loadpoint.fault:
            found[f"fault/{name}"] = f"charger {name} reports a fault: {loadpoint.fault}"
        if (stay := loadpoint.stay) is None:
            continue
        if (short := _shortfall_kwh(loadpoint, core.expected_schedules, now.utc)) > _NOTABLE_KWH:
            found[f"shortfall/{name}"] = f"the car at {name} will leave {short:.1f} kWh short"
        if core.targets.is_asleep(name) and loadpoint.remaining_kwh():
            found[f"asleep/{name}"] = f"the car at {name} does not charge; it may be asleep or full"
        if stay.request.target_soc is not None and stay.soc is None:
            found[f"soc/{name}"] = f"{name} reports no state of charge, so the need is a guess"
        if stay.request.product and (cause := _why_unquoted(core.site)):
            found[f"product/{name}"] = f"{name} names a product, which {cause}"
    has_started = now.mono - core.started.mono > _FEED_START_SECONDS
    if core.market.is_overdue(now.utc) and has_started:
        found["prices"] = "no price has come for over an hour"
    if core.market.are_exports_overdue(now.utc) and has_started:
        found["export prices"] = "no export price has come for over an hour"
    return found | core.limiter.headroom.alerts() | core.steering.alerts() | core.plan.warnings


def _why_unquoted(site: Site) -> str | None:
    if site.fleet.name:
        return "a site in a fleet does not quote"
    return None if site.strategy.name == "aggregator" else 'only "aggregator" quotes'


def _shortfall_kwh(loadpoint: Loadpoint, schedules: dict[str, Schedule], utc: float) -> float:
    remaining, stay = loadpoint.remaining_kwh(), loadpoint.stay
    if not remaining or not stay or not stay.request.departure or stay.request.mode == "off":
        return 0.0
    if loadpoint.uptake.is_done:
        return 0.0  # It is full, whatever was requested.
    if stay.is_on_trial and not stay.has_drawn:
        return 0.0  # How fast it charges will be known in a moment.
    schedule, seconds = schedules.get(loadpoint.charger.id), stay.request.departure - utc
    planned_kwh = max(schedule.shortfall_kwh, 0.0) if schedule else 0.0
    if (needed := loadpoint.seconds_needed()) <= seconds:
        return planned_kwh
    return max(remaining * (1 - max(seconds, 0) / needed), planned_kwh)


def _spans(schedule: Schedule, steps: Steps) -> list[Span]:
    spans, start = [], steps.start
    for power_kw, run in groupby(schedule.power_kw.round(2).tolist()):
        end = start + len(list(run)) * steps.seconds
        if power_kw:
            spans.append(Span(stamp(start), stamp(end), power_kw))
        start = end
    return spans
