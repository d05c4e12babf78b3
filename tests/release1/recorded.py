"""What `make.py` and the tests share: where the fixtures are, and how a plant speaks."""

import csv
import json
import re
import shutil
import typing
from http.client import HTTPConnection
from pathlib import Path
from urllib.parse import urlsplit

from tests.live.rig import PATIENCE_S, eventually, seconds

FIXTURES = Path(__file__).parent / "fixtures"
PLANTS = FIXTURES / "plants"
RIVER = PLANTS / "river.toml"
RESERVOIRS = ("upper", "lake")


def recorded(name):
    return json.loads((FIXTURES / name).read_text("utf-8"))


def located(arguments):
    """A recorded command line, whose plant file is named from the fixtures' folder."""
    return [str(FIXTURES / word) if word.startswith("plants/") else word for word in arguments]


def unpacked_state(folder):
    shutil.unpack_archive(FIXTURES / "state.zip", folder / "state")
    return folder / "state"


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def releases(folder):
    steps = rows(folder / "steps.csv")
    names = [name for name in steps[0] if name.endswith(".release_m3s")]
    return {name: [float(step[name]) for step in steps] for name in names}


def flags(command, name="forebay"):
    """Each command's arguments by their place, and its options by each of their spellings."""
    found = {name: {}}
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        kind = each.type_descriptor.annotation
        choices = list(typing.get_args(kind)) if typing.get_origin(kind) is typing.Literal else []
        facts = {
            "type": "choice" if choices else (*typing.get_args(kind), kind)[0].__name__,
            "required": each.required,
            "default": each.default,
            "repeatable": each.multiple,
            "choices": choices,
            "min": each.min,
            "max": each.max,
        }
        if each in arguments:
            found[name][f"argument {arguments.index(each) + 1}"] = facts
            continue
        found[name] |= dict.fromkeys(each.opts, facts)
        found[name] |= {word: {**facts, "negates": True} for word in each.secondary_opts}
    for word, member in getattr(command, "commands", {}).items():
        found |= flags(member, f"{name} {word}")
    return found


def metrics(text):
    """The type and the labels of each of Forebay's own metrics."""
    found = {}
    for name, kind in re.findall(r"(?m)^# TYPE (forebay_\w+) (\w+)$", text):
        samples = " ".join(re.findall(rf"(?m)^{name}(?:_bucket)?\{{(.*)\}}", text))
        found[name] = {"type": kind, "labels": sorted(set(re.findall(r'(\w+)="', samples)))}
    return found


class Api:
    def __init__(self, state):
        def url():
            try:
                return json.loads((state / "api.json").read_text()).get("url")
            except (OSError, ValueError):
                return None

        self._address = urlsplit(eventually(url, "the API's address")).netloc

    def text(self, method, path, token=None, body=None, status=200):
        headers = {"Content-Type": "application/json"}
        headers |= {"Authorization": f"Bearer {token}"} if token else {}
        connection = HTTPConnection(self._address, timeout=PATIENCE_S)
        try:
            connection.request(method, path, body and json.dumps(body), headers)
            response = connection.getresponse()
            text = response.read().decode()
        finally:
            connection.close()
        assert response.status == status, text
        return text

    def __call__(self, *request, **options):
        return json.loads(self.text(*request, **options))


def tick(wire, messages):
    """Send messages that end with the clock's, and return the answers by their topics."""
    before, now = len(wire.heard), seconds(messages["clock"]["time"])
    for topic, body in messages.items():
        wire.send(topic, body)

    def answers():
        found = {
            heard.topic: heard.body
            for heard in wire.heard[before:]
            if heard.topic.startswith(("setpoint", "advice")) and seconds(heard.body["time"]) == now
        }
        return len(found) == len(RESERVOIRS) and found

    return eventually(answers, "an answer for each reservoir")


def payloads(wire):
    """The first message of each kind that the service sent."""
    return {heard.topic.partition("/")[0]: heard.body for heard in reversed(wire.heard)}
