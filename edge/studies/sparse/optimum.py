"""The central optimum, by a solver that is told everything and shares no step with ADMM."""

import numpy as np

from edge.controllers.optimisation.programme import Programme, Solver
from edge.studies.sparse.town import EFFICIENCY, MAX_KW, MAX_SOC, MIN_SOC, Town
from edge.timeline import Floats

# The quadratic cost is laid out in so many straight pieces, which errs by under 0.001 %.
_PIECES = 100


def central_optimum(town: Town) -> Floats:
    supply, (cars, count) = town.supply, town.is_plugged.shape
    model = Programme()
    balance, width_kw = model.equations("balance", count), supply.room_kw / _PIECES
    for piece in range(_PIECES):
        cost = supply.hours * supply.marginal_per_kwh((piece + 0.5) * width_kw)
        model.add(balance, model.variables(piece, count, cost, high=width_kw), -1)
    power = model.variables("power", cars * count, high=MAX_KW * town.is_plugged.ravel())
    power = power.reshape(cars, count)
    model.add(balance, power)
    for car, size_kwh in enumerate(town.battery_kwh):
        least = np.append(np.full(count - 1, MIN_SOC), town.final_soc[car])
        soc = model.variables((car, "soc"), count, low=least, high=MAX_SOC)
        change = -town.driven_kwh[car] / EFFICIENCY / size_kwh
        change[0] += town.first_soc[car]
        state = model.equations((car, "state"), count, change)
        model.add(state, soc)
        model.add(state[1:], soc[:-1], -1)
        model.add(state, power[car], -EFFICIENCY * supply.hours / size_kwh)
    power_kw: Floats = Solver(presolve=True).solve(model)[power]
    return power_kw
