"""The rules of modes, overrides and consents. Each raises `InputError` for what it refuses."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite

from basin.errors import InputError
from basin.plant.network import Reservoir
from basin.plant.plant import Plant
from basin.plant.wording import Words
from basin.time.calendar import DAY, HOUR
from controller.operator.preview import Preview
from controller.safety.least_times import least_time_names
from controller.snapshot import Mode, Override


class Unconfirmed(InputError):
    """An override would break limits that the operator has not confirmed."""

    def __init__(self, message: str, limits: Sequence[str]) -> None:
        super().__init__(message)
        self.limits = tuple(limits)


@dataclass(frozen=True)
class Orders:
    """What operators have ordered, and still holds."""

    site: str
    instance: str  # names the state folder on the `status` topic
    mode: Mode = "advisory"
    overrides: Mapping[str, Override] = field(default_factory=dict)
    consents: Mapping[str, float] = field(default_factory=dict)  # outlets, and until when
    revision: int = 0  # grows with each command, so that a later operator can be told of it
    reserved_seq: int = 0  # no decision has had a higher one
    damaged: bool = False  # earlier orders were lost, and no operator has set the mode since

    def commands(self, reservoir: str) -> bool:
        """Whether they let Forebay send the reservoir any setpoint."""
        return self.mode == "auto" or reservoir in self.overrides

    def with_mode(self, mode: Mode) -> "Orders":
        """Advisory mode ends all overrides."""
        return replace(self, mode=mode, overrides={} if mode == "advisory" else self.overrides)

    def refuse_overrides_in_advisory(self) -> None:
        if self.mode == "advisory":
            raise InputError(
                "In advisory mode Forebay sends no setpoints. Set the mode to manual or auto first."
            )

    def with_override(self, reservoir: str, override: Override) -> "Orders":
        self.refuse_overrides_in_advisory()
        return replace(self, overrides={**self.overrides, reservoir: override})

    def without_override(self, reservoir: str) -> "Orders":
        return replace(self, overrides={n: o for n, o in self.overrides.items() if n != reservoir})

    def with_consent(self, outlet: str, until: float | None) -> "Orders":
        """None withdraws it."""
        others = {name: time for name, time in self.consents.items() if name != outlet}
        return replace(self, consents=others if until is None else {**others, outlet: until})

    def shifted(self, seconds: float) -> "Orders":
        """After a step of the clock, each order keeps the time that it had left."""
        overrides = {n: replace(o, until=o.until + seconds) for n, o in self.overrides.items()}
        consents = {name: until + seconds for name, until in self.consents.items()}
        return replace(self, overrides=overrides, consents=consents)


@dataclass(frozen=True)
class Proposal:
    """An override, before it is given."""

    reservoir: str
    release_m3s: float
    duration_s: float
    outlet: str | None = None

    def starting(self, plant: Plant, now: float) -> Override:
        longest = max(31 * DAY, 2 * plant.step_s)
        if not 0 < self.duration_s <= longest:
            raise InputError(
                f"An override lasts for more than no time, and {longest / DAY:.0f} days at "
                "the most."
            )
        if not isfinite(self.release_m3s):
            raise InputError("The release must be a number.")
        return Override(self.release_m3s, now + self.duration_s, outlet=self.outlet)


def reservoir_named(plant: Plant, name: str) -> Reservoir:
    reservoirs = {reservoir.name: reservoir for reservoir in plant.reservoirs}
    if name not in reservoirs:
        raise InputError(f"There is no reservoir '{name}'. Choose from {', '.join(reservoirs)}.")
    return reservoirs[name]


def confirmed_limits(outcome: Preview, confirm: Sequence[str]) -> tuple[str, ...]:
    """The limits on which the operator has the last word. It must name all that would break."""
    plant = outcome.model.plant
    known = {term.goal.name for term in outcome.model.terms[len(plant.objectives) :]}
    known = known.union(*map(least_time_names, plant.reservoirs))
    if unknown := sorted(set(confirm) - known):
        choices = f"Choose from {', '.join(sorted(known))}." if known else "The plant has none."
        raise InputError(f"There is no limit '{unknown[0]}' to confirm. {choices}")
    if left := [breach for breach, _ in outcome.broken if breach.limit not in confirm]:
        listed = "; ".join(f"{b.limit}, by {Words(plant).amount(b.amount, b.unit)}" for b in left)
        raise Unconfirmed(
            f"This override would break: {listed}. Confirm each limit to give it all the same.",
            [breach.limit for breach in left],
        )
    return tuple(dict.fromkeys(confirm))


def consent_lasts_s(plant: Plant, name: str) -> float:
    """A consent to open `<reservoir>/<outlet>` lapses after the notice and two steps."""
    pairs = zip(plant.outlet_names, plant.outlets, strict=True)
    outlets = {each: outlet for each, (_, outlet) in pairs if outlet.consent}
    if name not in outlets:
        choices = (
            f"Choose from {', '.join(outlets)}." if outlets else "No outlet of this plant does."
        )
        raise InputError(f"'{name}' is not an outlet that needs consent. {choices}")
    return outlets[name].notice_s + max(2 * plant.step_s, HOUR)
