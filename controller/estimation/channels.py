"""One signal's channel, which checks each reading as it arrives."""

from collections import Counter
from dataclasses import dataclass, field, replace
from math import inf, isfinite
from typing import Literal, TypeAlias

from controller.snapshot import Reading

Quality: TypeAlias = Literal["good", "uncertain", "bad"]
Fault: TypeAlias = Literal[
    "malformed", "retained", "bad quality", "not a number", "out of range", "future-dated",
    "stale", "duplicate", "out of order", "spike", "frozen", "missing", "unconfirmed",
    "conflicting",
]  # fmt: skip

_CONFIRMATIONS = 3
"""A jump that this many readings in a row agree on, or carry further, is real."""
_SPACING_S = 0.4
"""For confirming a jump, readings are one if they are closer than this, or than half the usual."""
_FROZEN_REPEATS = 3
_FLAG_CHANGE = 0.05


@dataclass(frozen=True)
class Expectation:
    """What a signal's sound readings look like, in SI."""

    kind: Literal["level", "flow", "flag", "driver"]
    max_age_s: float
    low: float = -inf
    high: float = inf
    jitter: float = inf  # it may differ from the last by this, plus `rate` for each second between
    rate: float = inf
    frozen_after_s: float = inf
    rests: bool = False  # it is then frozen only if the flows also say that it has moved
    required: bool = False  # or else it is only missed once it has been seen


@dataclass(frozen=True)
class Health:
    reading: Reading | None  # the last valid one, however old
    fault: Fault | None
    uncertain: bool


@dataclass
class Channel:
    expected: Expectation
    skew_s: float  # how far ahead of ours a sensor's clock may be
    last: Reading | None = None
    faults: Counter[Fault] = field(default_factory=Counter)
    should_have_moved: bool = False
    """Set by flatline detection, and true until the value changes."""
    unchanged_since: float = inf
    earlier_time: float | None = None  # of the valid reading before `last`
    _repeats: int = 0
    _frozen: bool = False
    _rate: float = 0.0  # of the last change that was accepted, beyond the jitter
    _uncertain: bool = False
    _fault: Fault | None = None
    _suspect: tuple[Reading, int] | None = None
    _suspected_at: float = -inf
    _volume: float = 0.0
    _seconds: float = 0.0

    @property
    def has_news(self) -> bool:
        """Only a flag has any: see `FlagChannel`."""
        return False

    def offer(
        self,
        reading: Reading,
        quality: Quality,
        now: float,
        waited_s: float = 0.0,
        is_stamped: bool = True,
    ) -> Fault | None:
        """The reading may have been kept for up to `waited_s`, which does not make it stale."""
        if self.last and self.last.time > now + self.skew_s:  # our clock has been set back
            self.last = None
        flaw = self._flaw(reading, quality, now, waited_s)
        if fault := flaw or self._spike(reading, now, is_stamped) or self._flatline(reading):
            return self.reject(fault)
        if self.last:
            beyond = max(abs(reading.value - self.last.value) - self.expected.jitter, 0.0)
            self._rate = beyond / (reading.time - self.last.time)
        span = min(reading.time - self.last.time, self.expected.max_age_s) if self.last else 1e-3
        self._volume, self._seconds = self._volume + span * reading.value, self._seconds + span
        self.earlier_time = self.last.time if self.last else None
        self.last, self._uncertain = reading, quality == "uncertain"
        return None

    def reject(self, fault: Fault) -> Fault:
        self.faults[fault] += 1
        if fault != "duplicate":  # MQTT may deliver twice, and nothing is lost by it
            self._fault = fault
        return fault

    def take(self, now: float) -> tuple[Reading | None, Health]:
        """What to decide on, and what has gone wrong since the last time of asking."""
        reading, fault = self.last, self._fault
        if reading and self.expected.kind == "flow" and self._seconds > 0:
            reading = Reading(reading.time, self._volume / self._seconds)
        if self._frozen:
            reading, fault = None, "frozen"
        elif reading is None:
            fault = fault or ("missing" if self.expected.required else None)
        elif not -self.skew_s <= now - reading.time <= self.expected.max_age_s:
            reading, fault = None, fault or "stale"
        self._fault, self._volume, self._seconds = None, 0.0, 0.0
        return reading, Health(self.last, fault, self._uncertain)

    def _flaw(
        self, reading: Reading, quality: Quality, now: float, waited_s: float
    ) -> Fault | None:
        if quality == "bad":
            return "bad quality"
        if not isfinite(reading.value):
            return "not a number"
        if not self.expected.low <= reading.value <= self.expected.high:
            return "out of range"
        if reading.time > now + self.skew_s:
            return "future-dated"
        if self.last and reading.time == self.last.time:
            return "duplicate"
        if now - waited_s - reading.time > self.expected.max_age_s:
            return "stale"
        return "out of order" if self.last and reading.time < self.last.time else None

    def _spike(self, reading: Reading, now: float, is_stamped: bool) -> Fault | None:
        if self.last is None or self._follows(self.last, reading):
            self._suspect = None
            return None
        usual_s = 0.0 if self.earlier_time is None else self.last.time - self.earlier_time
        spacing_s = max(_SPACING_S, min(usual_s, self.expected.max_age_s / 3) / 2)
        suspect = self._suspect
        if suspect and (
            min(reading.time, now) < self._suspected_at + spacing_s
            or (not is_stamped and reading.value == suspect[0].value)
        ):
            return "spike"  # however often it is repeated, one reading does not confirm itself
        self._suspected_at = min(reading.time, now)
        agrees = suspect is not None and (
            self._follows(suspect[0], reading)
            or (reading.value - suspect[0].value) * (suspect[0].value - self.last.value) > 0
        )
        count = suspect[1] + 1 if suspect and agrees else 1
        self._suspect = None if count >= _CONFIRMATIONS else (reading, count)
        return "spike" if self._suspect else None

    def _follows(self, earlier: Reading, later: Reading) -> bool:
        """A flood beyond all records still passes, as its last rate of rise is allowed for."""
        seconds = max(later.time - earlier.time, 1e-9)
        reach = self.expected.jitter + (self.expected.rate + self._rate) * seconds
        return abs(later.value - earlier.value) <= reach

    def _flatline(self, reading: Reading) -> Fault | None:
        is_shut = self.expected.kind == "flow" and reading.value == 0
        if self.last is None or reading.value != self.last.value or is_shut:
            self.unchanged_since, self._repeats = reading.time, 0
            self._frozen = self.should_have_moved = False
            return None
        self._repeats += 1
        long = reading.time - self.unchanged_since >= self.expected.frozen_after_s
        suspect = self.should_have_moved or not self.expected.rests
        self._frozen = long and suspect and self._repeats >= _FROZEN_REPEATS
        return "frozen" if self._frozen else None


@dataclass
class FlagChannel(Channel):
    """`remote` or `available`. It stands until it changes, so no change may be lost in silence.

    After a gap in hearing, or a report that cannot be used, it is in doubt until a sound one.
    """

    doubt: Fault | None = None
    fell_at: float = -inf  # when it last dropped
    _taken: tuple[float | None, Fault | None] = (None, None)

    @property
    def has_news(self) -> bool:
        """Whether it has changed, or come into doubt or out of it, since it was last taken."""
        value, doubt = self._taken
        if bool(doubt) != bool(self.doubt) or self.last is None:
            return bool(doubt) != bool(self.doubt)
        now = self.last.value
        return value is None or abs(now - value) > _FLAG_CHANGE or (now > 0) != (value > 0)

    def offer(
        self,
        reading: Reading,
        quality: Quality,
        now: float,
        waited_s: float = 0.0,
        is_stamped: bool = True,
    ) -> Fault | None:
        if self.last and self.last.time > now + self.skew_s:  # our clock has been set back
            self.last = replace(self.last, time=now - self.skew_s)
        flaw, last = self._flaw(reading, quality, now, waited_s=inf), self.last
        if flaw in (None, "duplicate") and reading.value < (last.value if last else 1.0):
            self.fell_at = now if last else reading.time
        if flaw is None or (flaw == "duplicate" and not is_stamped):
            self.last, self._uncertain, self.doubt = reading, quality == "uncertain", None
            return None
        if last and flaw in ("duplicate", "out of order") and reading.value == last.value:
            if flaw == "duplicate" and self.doubt == "unconfirmed":
                self.doubt = None
            return Channel.reject(self, flaw)
        if last and flaw == "duplicate":
            self.last, flaw = min(last, reading, key=lambda one: one.value), "conflicting"
        return self.reject(flaw)

    def reject(self, fault: Fault) -> Fault:
        self.doubt = fault
        return Channel.reject(self, fault)

    def take(self, now: float) -> tuple[Reading | None, Health]:
        """A trip does not lapse, however old the report of it."""
        is_stale = self.last and now - self.last.time > self.expected.max_age_s
        fault: Fault | None = self._fault or self.doubt or ("stale" if is_stale else None)
        self._fault, self._taken = None, (self.last.value if self.last else None, self.doubt)
        return self.last, Health(self.last, fault, self._uncertain)
