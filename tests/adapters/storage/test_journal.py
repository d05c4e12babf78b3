import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest

from adapters.service.recorder import Recorder
from adapters.storage.formats import JOURNAL_FORMAT
from adapters.storage.journal import Journal
from adapters.storage.state_folder import StateFolder
from basin.errors import InputError
from basin.hydrology.forecast import Forecast

FORECAST = Forecast(0.0, 0.0, 3600.0, np.array([[1.0, np.nan, 3.0]]))


@pytest.fixture
def folder(tmp_path):
    return StateFolder(tmp_path)


@pytest.fixture
def journal(folder):
    with closing(Journal(folder.journal)) as journal:
        yield journal


@pytest.fixture
def recorder(folder):
    with closing(Recorder(folder)) as recorder:
        yield recorder


def decide(journal, seq):
    journal.decision(seq, 60.0 * seq, f"tick {seq}", {}, {"forecast": FORECAST}, {"seq": seq})


def ask(folder, query):
    with closing(sqlite3.connect(folder.journal)) as db:
        return db.execute(query).fetchone()


def test_a_decision_comes_back_exactly_and_its_slow_parts_are_stored_once(folder, journal):
    for seq in (1, 2, 3):
        decide(journal, seq)
    entry, inputs, memory = journal.latest()
    assert (entry.seq, entry.time, memory) == (3, 180.0, {"seq": 3})
    np.testing.assert_array_equal(inputs["forecast"].members, FORECAST.members)
    assert ask(folder, "SELECT count(*) FROM parts") == (1,)


def test_a_seq_is_journalled_only_once(journal):
    decide(journal, 1)
    with pytest.raises(sqlite3.IntegrityError):
        decide(journal, 1)
    decide(journal, 2)
    assert [entry.seq for entry in journal.entries()] == [1, 2]


def test_it_states_its_format_and_leaves_a_later_one_untouched(folder):
    Journal(folder.journal).close()
    assert ask(folder, "PRAGMA user_version") == (JOURNAL_FORMAT,)
    ask(folder, f"PRAGMA user_version = {JOURNAL_FORMAT + 1}")
    content = folder.journal.read_bytes()
    with pytest.raises(InputError, match="later Forebay"):
        Recorder(folder).note("service", 0.0, "Started.")
    assert folder.journal.read_bytes() == content


def test_retention_takes_the_old_and_keeps_the_rest_replayable(folder, journal, monkeypatch):
    for written, seq in enumerate((1, 1001, 1002, 2001)):
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda written=written: written)
            decide(journal, seq)
    assert journal.prune(written_before=2, most=1) == 1
    assert journal.prune(written_before=2) == 1
    assert journal.recall(1001) is None
    assert journal.recall(1002)[1]["forecast"].step_s == 3600
    assert ask(folder, "SELECT count(*) FROM parts") == (2,)

    journal.prune(written_before=99)
    assert [entry.seq for entry in journal.entries()] == [2001]
    assert journal.latest()[2] == {"seq": 2001}


def test_a_corrupt_journal_is_set_aside_and_a_new_one_begun(folder, recorder):
    folder.journal.write_bytes(b"rubbish" * 1000)
    recorder.attempt(lambda journal: decide(journal, 1))
    assert [alarm.name for alarm in recorder.alarms] == ["journal.corrupt"]
    assert next(folder.path.glob("journal.corrupt-*.sqlite")).read_bytes() == b"rubbish" * 1000
    assert ask(folder, "SELECT seq FROM entries") == (1,)


def test_a_deleted_journal_is_begun_again(folder, recorder):
    recorder.attempt(lambda journal: decide(journal, 1))
    folder.journal.unlink()
    recorder.attempt(lambda journal: decide(journal, 2))
    assert ask(folder, "SELECT max(seq) FROM entries") == (2,)


def test_a_locked_journal_raises_an_alarm_until_a_decision_is_written(folder, recorder):
    recorder.note("service", 0.0, "Started.")
    with closing(sqlite3.connect(folder.journal)) as other:
        other.execute("BEGIN IMMEDIATE")
        recorder.attempt(lambda journal: decide(journal, 1))
    recorder.note("alarm", 0.0, "A short entry proves little.")
    assert [alarm.name for alarm in recorder.alarms] == ["journal"]
    recorder.attempt(lambda journal: decide(journal, 2))
    assert not recorder.alarms
