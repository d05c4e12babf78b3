"""The set-up of a long-running command: its log, and how signals stop it."""

import json
import logging
import signal
import sys
import threading
from datetime import UTC, datetime

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **{key: value for key, value in vars(record).items() if key not in _STANDARD},
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str, ensure_ascii=False)


def start_logging(level: int = logging.INFO) -> None:
    """On stderr: plain text at a terminal, and JSON lines otherwise."""
    handler = logging.StreamHandler()
    plain = logging.Formatter("%(asctime)s %(levelname)-7s %(message)s", "%H:%M:%S")
    handler.setFormatter(plain if sys.stderr.isatty() else JsonLines())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("adapters", "controller"):
        logging.getLogger(package).setLevel(level)
    logging.getLogger("apscheduler").setLevel(logging.ERROR)  # skipped ticks become alarms
    logging.raiseExceptions = False  # a full disk must not stop the service through its log


def stop_on_signals() -> threading.Event:
    """Signals set a flag, because CasADi swallows an exception raised during a solve."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN:
            continue  # under nohup
        # The handler may interrupt a holder of the event's own lock, so another thread sets it.
        signal.signal(number, lambda *_: threading.Thread(target=stop.set).start())
    return stop
