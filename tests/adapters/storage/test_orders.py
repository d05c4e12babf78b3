import errno
import time
from dataclasses import replace

import pytest

from adapters.service import operator_state as desk_module
from adapters.service.operator_state import OperatorState
from adapters.service.recorder import Recorder
from adapters.storage import orders as orders_module
from adapters.storage.orders import read_orders, write_orders
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from controller.operator.orders import Orders
from controller.snapshot import Override

OLD = Orders("test", "one", mode="auto", reserved_seq=7)
NEW = replace(OLD, overrides={"lake": Override(40.0, 9.0, "Ånne", "a\nboat", None, ("fish",))})


@pytest.fixture
def folder(tmp_path):
    return StateFolder(tmp_path)


@pytest.fixture
def open_operator_state(folder):
    recorder = Recorder(folder)
    yield lambda site="test": OperatorState(folder, site, "auto", recorder, time.time)
    recorder.close()


def written(path, orders):
    write_orders(path, orders)
    return path.read_bytes()


def refuse(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_orders_are_rewritten_in_place_without_growing(folder):
    size, inode = len(written(folder.orders, OLD)), folder.orders.stat().st_ino
    for orders in (NEW, OLD):
        assert len(written(folder.orders, orders)) == size
        assert read_orders(folder.orders) == orders
    assert folder.orders.stat().st_ino == inode


@pytest.mark.parametrize(("before", "after"), [(OLD, NEW), (NEW, OLD)])
def test_a_write_torn_at_any_byte_leaves_the_old_orders_or_the_new(folder, before, after):
    old, new = written(folder.orders, before), written(folder.orders, after)
    length, half = new.index(b"\n") + 1, len(new) // 2
    for cut in (*range(length), *range(half, half + length)):
        folder.orders.write_bytes(new[:cut] + old[cut:])
        assert read_orders(folder.orders) in ((before, after) if cut < half else (after,))


def test_a_later_format_is_refused(folder, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(orders_module, "ORDERS_FORMAT", orders_module.ORDERS_FORMAT + 1)
        write_orders(folder.orders, OLD)
    with pytest.raises(InputError, match="later Forebay"):
        read_orders(folder.orders)


def test_another_sites_folder_is_refused(open_operator_state):
    open_operator_state()
    with pytest.raises(InputError, match="belongs to the site 'test'"):
        open_operator_state("other")


def test_lost_orders_mean_advisory_and_an_alarm_that_outlasts_a_restart(
    folder, open_operator_state
):
    seq = open_operator_state().next_seq()
    folder.orders.write_bytes(b"\0" * 100)
    for _ in range(2):
        operator = open_operator_state()
        assert operator.orders.mode == "advisory"
        assert [alarm.name for alarm in operator.alarms] == ["state.damaged"]
        assert operator.next_seq() > seq
    operator.damaged = False
    assert not open_operator_state().alarms


def test_a_command_that_cannot_be_saved_stands_and_is_not_undone_by_a_restart(
    open_operator_state, monkeypatch
):
    operator = open_operator_state()
    with monkeypatch.context() as patch:
        patch.setattr(desk_module, "write_orders", refuse)
        operator.change(replace(operator.orders, mode="manual"), 0.0, "anne", "Mode set to manual.")
    assert operator.orders.mode == "manual"
    assert [alarm.name for alarm in operator.alarms] == ["state.unsaved"]
    assert open_operator_state().orders.mode == "advisory"


def test_seq_does_not_repeat_while_nothing_can_be_saved(open_operator_state, monkeypatch):
    operator = open_operator_state()
    monkeypatch.setattr(desk_module, "write_orders", refuse)
    used = max(operator.next_seq() for _ in range(5000))
    assert open_operator_state().next_seq() > max(used, operator.orders.reserved_seq)


def test_seq_does_not_repeat_after_old_orders_are_restored(folder, open_operator_state):
    open_operator_state()
    backup, recorder = folder.orders.read_bytes(), Recorder(folder)
    seq = open_operator_state().next_seq()
    recorder.attempt(lambda journal: journal.decision(seq, 0.0, "", {}, {}, None))
    recorder.close()
    folder.orders.write_bytes(backup)
    assert open_operator_state().next_seq() > seq
