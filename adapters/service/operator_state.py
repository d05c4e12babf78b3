"""The operators' orders while the service runs. Each change is saved before it takes effect."""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from secrets import token_hex

from adapters.service.recorder import Recorder
from adapters.storage.orders import read_orders, write_orders
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from controller.operator.orders import Orders
from controller.snapshot import Alarm, Mode

log = logging.getLogger(__name__)

_RESERVE, _RENEW_AFTER = 100_000, 1000
"""The numbers in hand outlast ten weeks of one-minute ticks in which nothing can be written."""


class OperatorState:
    def __init__(
        self,
        folder: StateFolder,
        site: str,
        mode: Mode,
        recorder: Recorder,
        wall: Callable[[], float],
    ) -> None:
        self._wall = wall
        self._path, self._recorder, self.lock = folder.orders, recorder, threading.RLock()
        self._unsaved: str | None = None
        self.last_change = "The service was restarted."
        stored = read_orders(folder.orders)
        if stored and stored.site != site:
            raise InputError(
                f"The state folder {folder.path} belongs to the site '{stored.site}'. "
                f"Give '{site}' its own."
            )
        is_lost = stored is None and (folder.journal.exists() or folder.orders.exists())
        mode = "advisory" if is_lost else mode
        self.orders = stored or Orders(site, token_hex(6), mode, damaged=is_lost)
        self._seq = max(self.orders.reserved_seq, self._seq_by_clock() if is_lost else 0)
        self._reserve()
        if self._unsaved:  # the start before this one may have used the same numbers
            self._seq = max(self._seq, self._seq_by_clock())
        # The orders may be from an older backup than the journal.
        journalled = recorder.attempt(lambda journal: journal.highest_seq(), proves=False) or 0
        if journalled > self._seq:
            self._seq = journalled + _RESERVE
            self._reserve()

    @property
    def damaged(self) -> bool:
        return self.orders.damaged

    @damaged.setter
    def damaged(self, damaged: bool) -> None:
        with self.lock:
            if damaged != self.damaged:
                self._save(replace(self.orders, damaged=damaged))

    @property
    def alarms(self) -> list[Alarm]:
        alarms = []
        if self.damaged:
            message = (
                "The state folder was damaged, so mode and overrides are lost. "
                "Forebay only advises until an operator sets the mode."
            )
            alarms.append(Alarm("state.damaged", "critical", message))
        if self._unsaved:
            message = (
                f"Mode and overrides cannot be saved: {self._unsaved}. "
                "They stand until the service stops."
            )
            alarms.append(Alarm("state.unsaved", "critical", message))
        return alarms

    def next_seq(self) -> int:
        with self.lock:
            self._seq += 1
            if self._unsaved or self._seq > self.orders.reserved_seq - _RESERVE + _RENEW_AFTER:
                self._reserve()
            return self._seq

    def go_above(self, seq: int) -> None:
        """Another instance has numbered setpoints, up to `seq` or beyond."""
        with self.lock:
            self._seq = max(self._seq, seq, self._seq_by_clock())
            self._reserve()

    def change(
        self,
        orders: Orders,
        now: float | None,
        author: str,
        summary: str,
        **details: object,
    ) -> Orders:
        """The caller holds `lock` from reading the old orders to here."""
        with self.lock:
            orders = replace(orders, revision=self.orders.revision + 1)
            self._recorder.note("command", now, summary, details, author)
            self._save(orders)
            if self._unsaved and read_orders(self._path) != orders:
                with suppress(OSError):  # better to restart in advisory than on revoked orders
                    self._path.unlink()
            self.last_change = f"{author}: {summary}" if author else summary
            log.info("%s", self.last_change)
            return orders

    def expire(self, now: float) -> None:
        with self.lock:
            for name, override in self.orders.overrides.items():
                if override.until <= now:
                    summary = f"{override.author}'s override of {name} expired."
                    self.change(
                        self.orders.without_override(name), now, "", summary, reservoir=name
                    )
            for outlet, until in self.orders.consents.items():
                if until <= now:
                    self._save(self.orders.with_consent(outlet, None))

    def shift(self, seconds: float) -> None:
        """The clock has been stepped. Keep the time that each override has left."""
        with self.lock:
            self._save(self.orders.shifted(seconds))

    def _reserve(self) -> None:
        self._save(replace(self.orders, reserved_seq=self._seq + _RESERVE))

    def _save(self, orders: Orders) -> None:
        self.orders = orders
        try:
            write_orders(self._path, orders)
            self._unsaved = None
        except OSError as error:
            self._unsaved = error.strerror or str(error)

    def _seq_by_clock(self) -> int:
        """Above any that a service can have reached, by counting or by its restarts' reserves."""
        return int(self._wall() * 1e6)
