import pytest

from adapters.mqtt.broker import broker_at


@pytest.mark.parametrize("url", ["mqtt://dam.example:1883", "mqtt://[::1]:1884"])
def test_a_broker_is_shown_as_it_would_be_typed(url):
    assert str(broker_at(url)) == url
