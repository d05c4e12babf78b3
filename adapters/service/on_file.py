"""Today's values in the site's own files, for the series that nothing publishes."""

import logging
from math import isnan, nan

from adapters.config import PlantFile
from basin.errors import InputError
from basin.time.series import Series
from controller.estimation.drivers import published
from controller.snapshot import Snapshot

log = logging.getLogger(__name__)


class OnFile:
    """A file is read when it is first needed, and again whenever it has changed."""

    def __init__(self, site: PlantFile) -> None:
        self._site = site
        self._read: dict[str, tuple[tuple[int, int], Series | None]] = {}

    def values(self, snapshot: Snapshot) -> dict[str, float] | None:
        plant = self._site.plant
        missing = (name for name in plant.drivers if isnan(published(plant, snapshot, name)[0]))
        found = {name: self._value(name, snapshot.time) for name in missing}
        return {name: value for name, value in found.items() if not isnan(value)} or None

    def _value(self, name: str, time: float) -> float:
        try:
            status = self._site.sources[name].path.stat()
        except OSError:
            return nan
        version = status.st_mtime_ns, status.st_size
        if name not in self._read or self._read[name][0] != version:
            try:
                self._read[name] = version, self._site.reread(name)
            except InputError as error:
                log.warning("series.%s cannot stand in for its telemetry: %s", name, error)
                self._read[name] = version, None
        series = self._read[name][1]
        return series.at(time) if series else nan
