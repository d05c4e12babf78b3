"""How a site proves delivery: by the broker's acknowledgement, by reading back, or by receipts.

The best proof that it has given since the start, or that the plant file promises, is the one that
counts.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from adapters.mqtt.link import Acknowledged
from adapters.mqtt.payloads import Malformed, parse_json
from controller.safety.command_path import Proof
from controller.snapshot import Alarm

TOPICS = ("setpoint/+", "alarm", "receipt/+")
"""The service can do without each of these subscriptions."""
_ECHO_S = 1.0
"""A message that is read back at all has come by this long after it was acknowledged."""
_MOST_AWAITED = 1000


@dataclass(frozen=True)
class Awaited:
    kind: str  # "setpoint" or "alarm"
    acknowledged: Acknowledged
    confirm: Callable[[Proof], None]


class Confirmation:
    """`promised` are the reservoirs whose receipts are expected from the start."""

    def __init__(
        self,
        steady: Callable[[], float],
        is_refused: Callable[[str], bool],
        promised: Iterable[str],
    ) -> None:
        self._steady, self._is_refused = steady, is_refused
        self._read_back, self._receipts = set[str](), set(promised)
        self._awaited: list[Awaited] = []
        self._first_acknowledged: dict[str, float] = {}

    def needs(self, reservoir: str) -> Proof:
        """A broker that lets alarms be read back is taken to do so for setpoints too."""
        if reservoir in self._receipts:
            return Proof.RECEIPT
        reads_back = self._read_back and not self._is_refused("setpoint/+")
        return Proof.READ_BACK if reads_back else Proof.ACKNOWLEDGED

    @property
    def notices_need(self) -> Proof:
        return Proof.READ_BACK if "alarm" in self._read_back else Proof.ACKNOWLEDGED

    @property
    def alarms(self) -> list[Alarm]:
        """The standing warning, where an acknowledgement is all the proof that there is."""
        silent = {k for k, at in self._first_acknowledged.items() if self._steady() - at > _ECHO_S}
        topics = []
        if not self._receipts and (
            self._is_refused("setpoint/+") or ("setpoint" in silent and not self._read_back)
        ):
            topics.append("setpoint/+")
        if "alarm" in silent - self._read_back:
            topics.append("alarm")
        message = (
            "Delivery cannot be confirmed, so the broker's acknowledgement stands in for it. "
            f"Let Forebay's account read and write {' and '.join(topics)}, as the shipped ACL does."
        )
        return [Alarm("delivery.unconfirmed", "warning", message)] * bool(topics)

    def heard(self, kind: str, reservoir: str = "") -> None:
        if kind == "receipt":
            self._receipts.add(reservoir)
        else:
            self._read_back.add(kind)

    def await_(self, awaited: Awaited) -> None:
        self._awaited = [*self._awaited[-_MOST_AWAITED:], awaited]

    def forget(self) -> None:
        """What a lost connection had not acknowledged, it never will."""
        self.collect()
        self._awaited = []

    def collect(self) -> None:
        waiting, self._awaited = self._awaited, []
        for awaited in waiting:
            if awaited.acknowledged():
                self._first_acknowledged.setdefault(awaited.kind, self._steady())
                awaited.confirm(Proof.ACKNOWLEDGED)
            else:
                self._awaited.append(awaited)


def parse_receipt(payload: bytes) -> tuple[int, str | None]:
    """The `seq`, and the plant's reason if it refused. A setpoint reads as a receipt too."""
    document = parse_json(payload)
    if not isinstance(document, dict) or type(document.get("seq")) is not int:
        raise Malformed("it has no whole number 'seq'")
    if type(accepted := document.get("accepted", True)) is not bool:
        raise Malformed("'accepted' must be true or false")
    reason = "".join(filter(str.isprintable, str(document.get("reason") or "it gave no reason")))
    return document["seq"], None if accepted else reason[:200].rstrip(".")
