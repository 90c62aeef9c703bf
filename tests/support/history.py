"""Generated stays and months for a state file."""

from contextlib import closing

import numpy as np

from edge.common.records import MonthRecord, SessionRecord
from edge.storage.database import Batch, Database
from edge.tariffs.rates import Rates
from edge.timeline import DAY, HOUR
from tests.support.sites import EVENING


def store_history(site, count, days, vehicles=(None,), per_kw=0.0):
    """Up to the end of the month before EVENING. Energy costs 0.1, and a fifth is from the sun."""
    rng, calendar, batch = np.random.default_rng(0), Rates(site).calendar, Batch()
    end, kwh_by_month = calendar.month_at(EVENING).start, {}
    for n, left in enumerate(np.linspace(end - days * DAY, end - HOUR, count).tolist()):
        kwh, charger = float(rng.uniform(2, 30)), site.chargers[n % len(site.chargers)].id
        known = (charger, left - 9 * HOUR, left, vehicles[n % len(vehicles)], kwh)
        batch.sessions.append(SessionRecord(*known, kwh / 5, kwh / 10, kwh / 20))
        month = calendar.month_at(left)
        kwh_by_month[month] = kwh_by_month.get(month, 0) + kwh
    for month, kwh in kwh_by_month.items():
        peak_kw, span = max(kwh / 200, 7.0), (float(month.start), float(month.end))
        bill, demand = kwh / 10 + per_kw * peak_kw + 10, per_kw * peak_kw
        figures = bill, demand, kwh / 20, peak_kw, kwh, 0.0, 0.0
        batch.months[month.name] = MonthRecord(month.name, *span, *figures)
    with closing(Database(site.state_dir)) as database:
        database.write(batch)
