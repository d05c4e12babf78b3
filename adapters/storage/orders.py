"""The standing orders: mode, overrides and the `seq` numbers reserved so far.

They live in a small file of fixed size that is overwritten in place, so a full disk cannot refuse
them. It holds two copies, written one after the other, so a crash cannot tear both.
"""

import json
import os
import zlib
from pathlib import Path

from adapters.storage.codec import flattened, unflattened
from adapters.storage.formats import ORDERS_FORMAT
from basin.errors import InputError
from controller.operator.orders import Orders
from controller.snapshot import Override

_COPY_BYTES = 128 * 1024


def read_orders(path: Path) -> Orders | None:
    """The first sound copy, which is never the older one. None if there is none."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    for start in (0, _COPY_BYTES):
        line = content[start : start + _COPY_BYTES].partition(b"\n")[0]
        checksum, _, text = line.rstrip().partition(b" ")
        if text and checksum == b"%08x" % zlib.crc32(text):
            document = json.loads(text)
            if document.pop("format") > ORDERS_FORMAT:
                raise InputError(f"{path} was written by a later Forebay. Upgrade this one.")
            overrides = {n: unflattened(Override, o) for n, o in document["overrides"].items()}
            return unflattened(Orders, document | {"overrides": overrides})
    return None


def write_orders(path: Path, orders: Orders) -> None:
    text = json.dumps({"format": ORDERS_FORMAT, **flattened(orders)}).encode()
    copy = b"%08x %s\n" % (zlib.crc32(text), text)
    if len(copy) > _COPY_BYTES:
        raise OSError(f"the orders take more than {_COPY_BYTES} bytes")
    with os.fdopen(os.open(path, os.O_RDWR | os.O_CREAT, 0o600), "r+b") as file:
        is_new = os.fstat(file.fileno()).st_size < 2 * _COPY_BYTES
        for start in (0, _COPY_BYTES):
            file.seek(start)
            file.write(copy.ljust(_COPY_BYTES, b"\n") if is_new else copy)
            file.flush()
            os.fsync(file.fileno())
    if is_new:  # or a power cut could take the file's name with it
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
