from controller.safety.command_path import Issued, Proof, Record
from controller.snapshot import Answer


def issued(seq, until, turbines=100.0, gates=0.0):
    answer = Answer("lake", {"turbines": turbines, "gates": gates}, "mpc", "", True)
    return Issued(answer, seq, until - 30, until, 0)


def record(*setpoints, needs=Proof.READ_BACK):
    return Record(setpoints, needs)


def test_a_setpoint_stands_only_on_the_proof_that_the_site_gives_and_until_it_expires():
    sent = record(issued(1, 30)).proving(1, Proof.ACKNOWLEDGED)
    assert (sent.standing(0), len(sent.unconfirmed(0))) == (None, 1)
    delivered = sent.proving(1, Proof.READ_BACK).proving(1, Proof.ACKNOWLEDGED)
    assert (delivered.standing(29).seq, delivered.standing(30)) == (1, None)


def test_a_refusal_leaves_the_setpoint_before_it_standing():
    both = record(issued(1, 30)).proving(1, Proof.READ_BACK).adding(issued(2, 40))
    refused = both.proving(2, Proof.READ_BACK).proving(2, Proof.RECEIPT, "too high")
    assert [one.seq for one in refused.possible(10)] == [1]


def test_an_ending_prolongs_nothing_that_may_stand():
    both = record(issued(1, 30), issued(2, 40)).proving(1, Proof.READ_BACK)
    assert both.would_extend(32, now=27)
    assert not both.would_extend(35, now=30)


def test_an_ending_opens_no_gate_that_may_be_shut():
    both = record(issued(1, 30, gates=50.0), issued(2, 40, 90.0)).proving(1, Proof.READ_BACK)
    assert both.ending(10, 150.0, ["gates"]).answer.outlets == {"turbines": 100.0, "gates": 0.0}
    assert both.ending(10, 88.0, []).answer.outlets == {"turbines": 90.0, "gates": 0.0}


def test_nothing_is_sure_to_stand_once_a_later_unconfirmed_setpoint_has_lapsed():
    both = record(issued(1, 30, gates=50.0), issued(2, 10)).proving(1, Proof.READ_BACK)
    assert (both.standing(9).seq, both.is_in_doubt(9)) == (1, False)
    assert (both.standing(10), both.is_in_doubt(10)) == (None, True)
    assert [one.seq for one in both.unconfirmed(10)] == [1]
    assert both.ending(10, None, ["gates"]).answer.outlets["gates"] == 0
