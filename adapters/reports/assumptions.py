"""What a run was told of the future, and how cautious it was, in the words of every output."""

from adapters.config.options import spell_duration
from basin.hydrology.forecasters import Market
from basin.plant.plant import Plant
from basin.prices import Persistence
from basin.time.calendar import DAY
from controller.forecasting.prices import persistence_of
from planners.plan import Plan

FORESIGHT = "perfect foresight of the whole period"
AS_THEY_STAND = "the series as they stand, taken as certain"
_AS_RECORDED = "whatever the operators knew"


def forecast_given(controller: str, chosen: str) -> str:
    return {"foresight": FORESIGHT, "recorded": _AS_RECORDED}.get(controller, chosen)


def prices_published(plant: Plant, market: Market) -> str:
    if not market.known_s:
        return "as the service received them"
    known = f"the true ones for {spell_duration(market.known_s)} from each issue"
    if market.known_s <= plant.step_s:
        known = "the true ones for the present step"
    return f"{known}; then the outlook {market.label}" if market.outlook else known


def prices_assumed(
    plant: Plant, plan: Plan, market: Market, controller: str = "full"
) -> str | None:
    """None for a plant that sells at no series of prices."""
    if not plant.prices or (given := forecast_given(controller, "")):
        return given if plant.prices else None
    beyond = "the usual profile"
    if persistence := persistence_of(plant, plan):
        beyond += f", at a level that fades by half in {persistence.half_life_s / DAY:.0f} days"
    return f"{prices_published(plant, market)}; then {beyond}"


def persistence_fitted(persistence: Persistence) -> str:
    used = f"their level fades by half in {persistence.half_life_s / DAY:.0f} days"
    if persistence.fitted_s is None:
        return f"{used}, which is assumed: the training years hold under two years of prices"
    fit = f"{persistence.years:.0f} years of prices"
    if persistence.fitted_s > persistence.half_life_s + DAY / 2:
        return f"{used}; {fit} alone would give {persistence.fitted_s / DAY:.0f}"
    return f"{used}, as fitted to {fit}"


def caution_taken(plant: Plant) -> str | None:
    if not (caution := plant.control.caution):
        return None
    weight, share = (f"{100 * x:.3g} %" for x in (caution.weight, caution.share))
    return f"a weight of {weight} on the worst {share} of outcomes"
