"""Puts one device of the simulated site on the broker. Like a real one, it learns of setpoints
only there."""

from edge import topics
from edge.devices.adapter import Context
from edge.messages import BatterySetpoint, ChargerSetpoint, Event, SolarSetpoint
from edge.simulation.site import SimulatedSite
from edge.site.devices import Battery, Charger, Meter
from edge.topics import Topic

_WIRED = (topics.CHARGER, topics.BATTERY)
_SETPOINTS = {
    topics.CHARGER: topics.CHARGER_SETPOINT,
    topics.BATTERY: topics.BATTERY_SETPOINT,
    topics.SOLAR: topics.SOLAR_SETPOINT,
}


class SimulatedDevice:
    def __init__(self, device: Charger | Battery | Meter, context: Context) -> None:
        kind = topics.CHARGER if isinstance(device, Charger) else topics.BATTERY
        self._topic = Topic(device.kind if isinstance(device, Meter) else kind, device.id)
        self._device, self._context = device, context
        if setpoints := _SETPOINTS.get(self._topic.kind):
            context.bus.subscribe(Topic(setpoints, device.id), self._obey)
        if isinstance(device, Battery) and device.chemistry == "flow":
            context.bus.subscribe(Topic(topics.EVENT, "+"), self._hear_event)
        # The site is made when every adapter is, as only then is it known which are simulated.
        context.shared.setdefault(SimulatedDevice, set()).add(self._topic)
        if self._topic.kind in (topics.GRID, topics.CIRCUIT):
            for kind in _WIRED:
                context.bus.subscribe(Topic(kind, "+"), lambda *heard: self._site.hear(*heard))

    async def run(self) -> None:
        while True:
            self._context.bus.publish(self._topic, self._site.reading(self._topic))
            await self._context.clock.sleep(self._device.simulation.report_seconds)

    async def probe(self) -> str:
        return "simulated"

    @property
    def _site(self) -> SimulatedSite:
        """Brought up to the present."""
        shared, utc = self._context.shared, self._context.clock.now().utc
        if SimulatedSite not in shared:
            ours = {topic.id for topic in shared[SimulatedDevice] if topic.kind in _WIRED}
            real = {device.id for device in self._context.site.wired} - ours
            shared[SimulatedSite] = SimulatedSite(self._context.site, utc, real=real)
        site: SimulatedSite = shared[SimulatedSite]
        site.run_until(utc)
        return site

    def _obey(
        self, topic: Topic, setpoint: ChargerSetpoint | BatterySetpoint | SolarSetpoint
    ) -> None:
        site = self._site
        if (expires := setpoint.expires.timestamp()) > site.utc:
            site.obey(topic, setpoint, expires)

    def _hear_event(self, _: Topic, event: Event) -> None:
        flow = self._site.batteries[self._device.id].flow
        if flow and event.import_limit_kw is not None:
            flow.obeys_cuts = True
