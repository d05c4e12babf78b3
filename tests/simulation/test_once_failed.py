"""Every seed that has ever failed. `make test-slow` runs them."""

import pytest

from tests.simulation.trial import run

ONCE_FAILED = {
    "a ramp went back on a setpoint whose receipt was lost": (2, 200, 60),
    "an ending prolonged the setpoint before the one in transit": (4, 200, 2),
    "a second instance spoke before a slow retained status came": (4, 200, 2),
    "an alarm cleared on reconnection, before anything was delivered": (40, 100),
    "the broker held an old flag while the plant was slow to reconnect": (243, 400),
    "the observer missed an alarm that a stalled link held back": (543, 350),
    "the same, after a restart": (751, 340),
    "a ramp started from a setpoint that expired on its way": (848, 310),
    "the observer refused the meter after a kill in mid-message": (942, 135),
    "no alarm between seeing again and being allowed to speak": (1053, 360),
    "the same, after a cut link": (1439, 315),
    "the same, after a change of mode": (1500, 485),
    "an ending reopened a gate after an unconfirmed one had lapsed": (1139, 320),
    "a setpoint reopened a gate after an unconfirmed override had lapsed": (1510, 230),
    "a will replaced the status that gave the last commander's seq": (1365, 170),
    "a ramp started in silence from one of two unconfirmed setpoints": (1423, 375),
    "the observer expected turbines above their last reported share": (1486, 220),
    "an unconfirmed setpoint was repeated, though over a tick's ramp from the meter": (179, 95),
    "a held spillway was freed when its setpoint's proof came late": (350, 500),
    "a flag that was in doubt cut the metered release that a ramp started from": (955, 455),
    "the observer expected a word from an instance that was killed as it yielded": (302, 302),
}
"""Each is a seed, its ticks and, if it was not drawn, the tick."""


@pytest.mark.parametrize("drawn", sorted(set(ONCE_FAILED.values())), ids=str)
def test_a_seed_that_once_failed(drawn, plans):
    seed, *how = drawn
    assert run(seed, plans, *how)["C1"] > 0
