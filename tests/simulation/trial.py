"""One seed's run: a random plant, the real service, random failures and a random operator."""

import logging
import random
import tempfile
from collections import Counter
from contextlib import suppress
from pathlib import Path

from adapters.service.commands import Signature
from basin.errors import InputError
from controller.operator.orders import Proposal, Unconfirmed
from tests.simulation.dam import Dam
from tests.simulation.instance import Instance
from tests.simulation.network import Broker
from tests.simulation.observer import Observer
from tests.simulation.sites import draw_site, edited, opened, with_units
from tests.simulation.virtual import Clock

TICKS = 500
START = 1_622_505_600.0
"""1 June 2021, which is after the plans' training years."""
_SIGNED = Signature("operator", "a trial")
_IN_MEMORY = "/dev/shm" if Path("/dev/shm").is_dir() else None


class Broken(AssertionError):
    def __init__(self, seed, site, invariant, how, history):
        super().__init__(f"Seed {seed} breaks {invariant}: {how}\n{site}\n{history}")
        self.invariant = invariant


def run(seed, plans, ticks=TICKS, tick_s=None, units=False):
    """Count what happened, or raise `Broken`. The folder `plans` is kept from run to run."""
    with tempfile.TemporaryDirectory(dir=_IN_MEMORY) as folder:
        trial = Trial(seed, Path(folder), plans, tick_s, units)
        errors, logger = _Errors(), logging.getLogger()
        handlers, logger.handlers = logger.handlers, [errors]
        try:
            for _ in range(ticks):
                trial.clock.run_until(trial.clock.now + trial.site.tick_s)
                trial.observer.require(not errors.logged, "no errors", "".join(errors.logged))
                if trial.observer.broken:
                    raise Broken(seed, trial.site, *trial.observer.broken)
        finally:
            logger.handlers = handlers
            for instance in trial.instances:
                instance.kill()
    counts = trial.counts + trial.observer.checks
    counts["decisions"] = sum(instance.decisions for instance in trial.instances)
    counts["restarts"] = sum(max(instance.starts - 1, 0) for instance in trial.instances)
    return counts + Counter(ticks=ticks)


class _Errors(logging.Handler):
    def __init__(self):
        super().__init__(logging.ERROR)
        self.logged = []

    def emit(self, record):
        self.logged.append(self.format(record))


class Trial:
    def __init__(self, seed, folder, plans, tick_s, units=False):
        dice = self.dice = random.Random(seed)
        self.clock, self.site, self._plans = Clock(START), draw_site(dice, tick_s), plans
        self.site = with_units(self.site, dice) if units else self.site
        self._opened, self.counts = opened(self.site, plans), Counter()
        self.observer = Observer(self.site, lambda: self.clock.now)
        self.broker = Broker(self.clock, dice, reads_back=self.site.proof != "acknowledgement")
        self.dam = Dam(self.site, self._opened[1], self.broker, self.observer, dice)
        modes = {"A": dice.choice(["auto", "auto", "advisory"]), "B": "auto"}
        self.instances = [
            Instance(label, folder / label, mode, self.broker, self.observer, dice)
            for label, mode in modes.items()
        ]
        # Each seed leaves some kinds out, so that the others meet each other more often.
        failures = [getattr(self, name) for name in dir(self) if name.startswith("fail_")]
        self._failures = [failure for failure in failures if dice.random() < 0.6] or failures
        self._has_standby = self.fail_by_second_instance in self._failures
        self._unit_s = max(self.site.tick_s, 8.0)
        self.clock.after(dice.uniform(0, self.site.tick_s), self._start, self.instances[0])
        self._every(dice.choice([3, 10, 25]) * self._unit_s, self._fail)
        self._every(dice.choice([5, 20]) * self._unit_s, self._operate)
        self._every(2 * self.site.tick_s, self._look)

    def fail_by_kill(self):
        if instance := self._any_alive():
            instance.kill(power_cut=self.dice.random() < 0.3)
            self._meanwhile(2 * self.site.tick_s)

    def fail_by_kill_in_mid_message(self):
        if instance := self._any_alive():
            instance.dies_at_message = self.dice.randrange(6)

    def fail_by_stop(self):
        instance = self._any_alive()
        if instance and instance.is_running and not instance.service.cycle.is_deciding:
            instance.stop()

    def fail_by_edit(self):
        if not self.clock.depth and sum(each.is_alive for each in self.instances) == 1:
            instance = self._any_alive()
            instance.kill()
            self.site, change = edited(self.site, self.dice)
            self._opened, self.dam.site = opened(self.site, self._plans), self.site
            self.observer.edited(self.site, change)
            self.clock.after(self._duration_s(), self._start, instance)

    def fail_by_pause(self):
        if (instance := self._any_alive()) and instance.is_running:
            instance.pause(self._disturb(f"{instance.label} is paused", unnoticed=True))

    def fail_by_second_instance(self):
        # A new state folder can only keep clear of the numbers that the broker knows of.
        if "forebay/drawn/status" in self.broker.retained:
            self._start(self.dice.choice(self.instances))

    def fail_by_reset(self):
        if instance := self._any_alive():
            seconds = self._disturb(f"{instance.label}'s link is cut")
            instance.link.cut_until = max(instance.link.cut_until, self.clock.now + seconds)
            instance.link.reset()

    def fail_by_stall(self):
        if instance := self._any_alive():
            instance.link.stall(
                self._disturb(f"{instance.label}'s link stalls", True, at_least_s=22)
            )

    def fail_by_broker_restart(self):
        if self.broker.is_up:
            # With the retained status goes all that one instance could know of another's `seq`.
            is_harmless = all(map(self.observer.has_spoken, "AB")) and not self.site.checks_seq
            if forgets := (is_harmless or not self._has_standby) and self.dice.random() < 0.5:
                self.observer.last_status = None
            self.broker.stop(forgets)
            seconds = self._disturb("the broker stops")
            self.clock.after(seconds, setattr, self.broker, "is_up", True)
            self.clock.after(seconds + 0.5, self.dam.reconnect)

    def fail_by_refusing_subscriptions(self):
        self._extend(self.broker, "refuses_until", "subscriptions are refused")

    def fail_by_delay(self):
        self._extend(self.broker, "slow_until", "the network is slow")

    def fail_by_discarding(self):
        if self.site.proof != "acknowledgement":
            self._extend(self.broker, "discards_until", "the broker discards messages")

    def fail_by_garbling(self):
        self._extend(self.dam, "lossy_until", "the plant's messages are lost, repeated, reordered")

    def fail_by_silence(self):
        self._extend(self.dam, "cut_until", "the plant cannot send")

    def fail_at_the_receiver(self):
        """Only a receipt can tell of these."""
        if self.site.proof == "receipt":
            which = self.dice.choice(["deaf_until", "refuses_until"])
            self._extend(self.dam, which, f"the receiver fails: {which}")

    def fail_by_solver(self):
        if instance := self._any_alive():
            instance.solver_fails_until = self.clock.now + self._duration_s()

    def fail_by_bias(self):
        self.dam.bias[self._lake().name] = bias = self.dice.uniform(-0.03, 0.03)
        self.observer.note(f"a meter's bias is {bias:+.3f}")

    def fail_by_meter(self):
        signal = self.dice.choice(["level", "level", "release", "turbines/flow", "spillway/flow"])
        self._inject(self.dice.choice(["dead", "frozen"]), f"{self._lake().name}/{signal}", 3)

    def fail_by_wild_level(self):
        self.dam.send_wild_level(self._lake().name, self.dice.randint(1, 5))

    def fail_by_trip(self):
        self._inject("trip", f"{self._lake().name}/turbines", 2, self.dice.choice([0.5, 1.0]))

    def fail_by_local_control(self):
        lake = self._lake()
        self._inject("local", lake.name, 2, self.dice.uniform(0, 3) * lake.turbines_m3s)

    def _inject(self, kind, at, stretch, size=None):
        seconds = stretch * self._duration_s()
        self.dam.inject(kind, at, seconds, size)
        self.observer.note(f"{kind} at {at} for {seconds:.0f} s")
        self._meanwhile(seconds)

    def _extend(self, thing, until, what):
        setattr(
            thing, until, max(getattr(thing, until), self.clock.now + self._disturb(what, True))
        )

    def _disturb(self, what, unnoticed=False, at_least_s=0.0):
        seconds = self._duration_s()
        self.observer.disturbed(f"{what} for {seconds:.1f} s", max(seconds, at_least_s), unnoticed)
        self.clock.after(seconds, self._wake)
        self._wake()
        self._meanwhile(seconds)
        return seconds

    def _meanwhile(self, seconds):
        """Troubles come together, and an operator or a standby often acts during one."""
        at_the_plant = [self.fail_by_trip, self.fail_by_local_control]
        standby = [self.fail_by_second_instance] * (2 * self._has_standby)
        if self.dice.random() < 0.6:
            action = self.dice.choice([*[self._fail, self._operate] * 2, *at_the_plant, *standby])
            self.clock.after(self.dice.uniform(0, seconds), action)

    def _duration_s(self):
        scale = self.dice.choice([3.0, 20.0, 3 * self.site.tick_s, 12 * self._unit_s])
        return self.dice.uniform(0.1, 1) * scale

    def _fail(self):
        failure = self.dice.choice(self._failures)
        self.counts[failure.__name__] += 1
        failure()

    def _start(self, instance):
        if not instance.is_alive:
            instance.start(*self._opened)

    def _wake(self):
        for instance in self.instances:
            instance.wake(8.0)

    def _look(self):
        """As an operator at the console would, and as systemd does at a service that has died."""
        alive = [instance for instance in self.instances if instance.is_alive]
        for instance in alive:
            if instance.is_running:
                self.observer.shown(instance.label, instance.status())
        if not alive and self.dice.random() < 0.7:
            self._start(
                self.dice.choice(
                    [each for each in self.instances if each.starts] or self.instances[:1]
                )
            )
        self.observer.poll()

    def _operate(self):
        instance = self._any_alive()
        if instance and instance.is_running and self.clock.depth < 2:
            with suppress(InputError):
                instance.process.do("web", self._command, instance)

    def _command(self, instance):
        dice, commands, lake = self.dice, instance.commands, self._lake()
        kind = dice.choices(["mode", "override", "clear", "consent"], [3, 5, 1.5, 2])[0]
        lakes = [lake.name]
        if kind == "mode":
            given = dice.choices(["auto", "manual", "advisory"], [6, 2, 1])[0]
            done, lakes = commands.set_mode(given, _SIGNED), [one.name for one in self.site.lakes]
        elif kind == "override":
            given, done = self._override(commands, lake)
            self.clock.at(given["until"], self._wake)
        elif kind == "clear":
            given, done = None, commands.clear_override(lake.name, _SIGNED)
        else:
            given = dice.random() < 0.8
            done = commands.consent(f"{lake.name}/{lake.spillway}", given, _SIGNED)
        if done:
            self.counts[f"command {kind}"] += 1
            given_at = self.clock.now
            self.observer.commanded(instance.label, kind, lake.name, given)
            instance.wake(6.0)
            message, reached = commands.await_delivery(done, lakes)
            stages = {name: progress.stage for name, progress in reached.items()}
            self.observer.acknowledged(instance.label, given_at, message, stages)

    def _override(self, commands, lake):
        dice, size = self.dice, lake.turbines_m3s
        outlet = dice.choices([None, "turbines", lake.spillway], [4, 1, 1])[0]
        flow = round(dice.uniform(0, dice.choice([1, 1, 4]) * size), 1)
        if lake.least_s and dice.random() < 0.5:
            flow = dice.choice([0.0, -0.5 * size])
        seconds = dice.choice([8.0, 2.5 * self.site.tick_s, 30 * self._unit_s])
        proposal, confirm = Proposal(lake.name, flow, seconds, outlet), ()
        try:
            override, done = commands.set_override(proposal, confirm, _SIGNED)
        except Unconfirmed as refusal:
            confirm = refusal.limits
            override, done = commands.set_override(proposal, confirm, _SIGNED)
        given = {"flow": flow, "outlet": outlet, "confirmed": confirm, "uses": override.uses}
        return given | {"until": self.clock.now + seconds}, done

    def _every(self, mean_s, action):
        def again():
            self.clock.after(self.dice.expovariate(1 / mean_s), again)
            action()

        self.clock.after(self.dice.expovariate(1 / mean_s), again)

    def _any_alive(self):
        alive = [instance for instance in self.instances if instance.is_alive]
        return self.dice.choice(alive) if alive else None

    def _lake(self):
        return self.dice.choice(self.site.lakes)
