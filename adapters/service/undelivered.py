"""The alarm for orders that are slow to take effect at the plant."""

from collections.abc import Callable
from math import inf

from controller.operator.progress import UNDER_WAY, Progress
from controller.snapshot import Alarm

DELIVERY_S = 3.0
"""Orders that take longer than this to reach the plant are an alarm."""


class Undelivered:
    def __init__(self, steady: Callable[[], float], on_wall: bool) -> None:
        self._steady, self._on_wall = steady, on_wall
        self._since: dict[str, tuple[int | None, float]] = {}  # with the `seq` that stood then

    def alarm(
        self, reservoir: str, state: Progress, is_cut_off: bool, is_silent: bool, has_decided: bool
    ) -> Alarm | None:
        """Once raised, it stands until a setpoint arrives or none is called for.

        On the plant's clock, orders that wait for its next message are not late. A setpoint that is
        withheld has an alarm of its own, but the time counts while the service may not speak.
        """
        waits = state.stage == "accepted" and not (self._on_wall or is_cut_off)
        is_withheld = state.stage == "withheld" and is_silent
        if waits or not (is_withheld or state.stage in (*UNDER_WAY, "ending", "refused")):
            self._since.pop(reservoir, None)
            return None
        now, seq = self._steady(), state.standing.seq if state.standing else None
        stood, since = self._since.get(reservoir, (seq, now))
        if is_cut_off or state.stage == "refused":
            since = -inf
        elif seq not in (None, stood):  # setpoints are arriving, and this is the next
            since = now
        self._since[reservoir] = seq, since
        if is_withheld or now - since <= DELIVERY_S * (1 if has_decided else 2):
            return None
        message = f"The orders for {reservoir} are not in effect at the plant: {state.pending}."
        return Alarm(f"undelivered.{reservoir}", "critical", message)
