"""One state folder, and the processes of the real service that run on it in virtual time."""

from contextlib import ExitStack

from adapters.mqtt.broker import broker_at
from adapters.service.commands import Commands
from adapters.service.service import Setup, open_service
from adapters.service.world import World
from adapters.storage.state_folder import StateFolder
from adapters.web.api.status import StatusReader
from controller.scheduling.commitment.layer import Committer, failed
from controller.scheduling.mpc.problem import NoSolution
from controller.scheduling.mpc.solver import Solver
from tests.simulation.network import KEEPALIVE_S, Link
from tests.simulation.virtual import Killed, Process, Timer

_BRISK_S, _IDLE_S = 0.2, 2.01
"""Between two rounds of the service's watch: while things are happening, and while they are not."""


class Instance:
    def __init__(self, label, folder, mode, broker, observer, dice):
        self.label, self._folder, self._mode = label, StateFolder(folder), mode
        self._broker, self._clock, self._observer, self._dice = broker, broker.clock, observer, dice
        self.process = self.service = self.link = None
        self.decisions = self.starts = 0
        self.dies_at_message = None
        """How many more halves of a `publish` it lives for."""
        self.solver_fails_until = self._brisk_until = self._watch_at = 0.0
        self._solvers = {}

    @property
    def is_alive(self):
        return bool(self.process and self.process.is_alive)

    @property
    def is_running(self):
        return self.is_alive and self.process.is_running

    def start(self, file, plant, plan):
        process = self.process = Process(self._clock, self._dice)
        self.dies_at_message, self.starts, self._stack = None, self.starts + 1, ExitStack()
        world = World(
            wall=lambda: self._clock.now,
            steady=lambda: self._clock.now - 1.6e9,
            sleep=process.wait,
            connection=self._connection,
            timer=lambda: Timer(self._clock, process),
            solver=lambda plant, scales, _deadline_s: _Solver(self, plant, scales),
            committing=lambda plant, plan, _waits, hurry: _Commitments(self, plant, plan, hurry),
        )
        address = broker_at("mqtt://virtual.invalid:1883")
        setup = Setup(file, plant, plan, address, self._folder, self._mode, world=world)
        self._observer.started(self.label, self._mode)
        self.service = self._stack.enter_context(open_service(setup))
        self.commands = Commands(self.service)
        self.service.cycle.listeners.append(self._count)
        self.service.begin()
        self._watch_at = 0.0
        self.wake()

    def status(self):
        return StatusReader(self.service).status().model_dump()

    def stop(self):
        self.process.do("main", self.service.end)
        self.kill()

    def kill(self, power_cut=False):
        if self.is_alive:
            self.process.is_alive = False
            self.link.hang_up(power_cut)
            self._stack.close()
            self._observer.stopped(self.label)

    def pause(self, seconds):
        process = self.process
        process.pause()
        if seconds > KEEPALIVE_S:
            self._clock.after(KEEPALIVE_S, self.link.time_out)
        self._clock.after(seconds, lambda: process.is_alive and (process.resume(), self.wake()))

    def wake(self, seconds=15.0):
        self._brisk_until = max(self._brisk_until, self._clock.now + seconds)
        self._watch_within(0.05)

    def solver(self, plant, scales):
        """Building one takes long, so a restart finds it ready."""
        key = plant.nodes, plant.limits
        if key not in self._solvers:
            self._solvers[key] = Solver(plant, scales)
        return self._solvers[key]

    def later(self, action):
        """As a worker answers: mostly soon, and now and then very late."""
        self.process.after(
            self._dice.choice([0.5, 3.0, 60.0]) * self._dice.random(), "worker", action
        )

    def think(self):
        """Now and then a solve is slow, and the service's other threads go on meanwhile."""
        if self._clock.now < self.solver_fails_until:
            raise NoSolution("the solver has failed")
        if not self._clock.depth and self._dice.random() < 0.1:
            seconds = self._dice.uniform(0.1, 2.5)
            self._observer.disturbed(f"{self.label} solves slowly", seconds + 3, unnoticed=True)
            self.process.wait(seconds)

    def _watch_within(self, seconds):
        if self.is_alive and not self._clock.now < self._watch_at <= self._clock.now + seconds:
            self._watch_at = self._clock.now + seconds
            self.process.after(seconds, "main", self._watch, self._watch_at)

    def _watch(self, due):
        if due != self._watch_at:
            return
        if self.service.presence.rival:
            if not self.service.cycle.is_deciding:
                can_speak = self.link.is_ready and self.dies_at_message != 0
                self._observer.yielded(self.label, can_speak)
                self.stop()
                return
        else:
            self.service.watch()
        is_brisk = self._clock.now < self._brisk_until
        is_listening = self.link.is_ready and not self.service.is_ready
        self._watch_within(
            _BRISK_S if is_brisk or is_listening else 1.0 + self.link.is_ready * 1.01
        )

    def _connection(self, _broker, name, listener):
        self._observer.names[name] = self.label
        self.link = Link(self._broker, self.process, name, listener, self._publishing)
        return self.link

    def _publishing(self, topic, is_sent):
        if is_sent and topic.endswith("/status"):
            self.process.after(_IDLE_S, "main", self._watch_within, 1e-4)
        elif self.dies_at_message is not None and not topic.endswith("/status"):
            self.dies_at_message -= 1
            if self.dies_at_message < 0:
                self.kill()
                raise Killed

    def _count(self, _turn):
        self.decisions += 1


class _Commitments:
    """The real commitment, which arrives some virtual time after it is asked for."""

    def __init__(self, instance, plant, plan, hurry):
        self._instance, self._hurry, self._make = (
            instance,
            hurry,
            lambda: Committer(plant, plan.scales),
        )
        self._due = self._ready = self.consulted = None
        self.alarms, self._is_busy = [], False

    def __call__(self, due):
        self._due, self.consulted = due() if due else self._due, self._ready
        return self._ready

    def advance(self):
        if self._due and not self._is_busy:
            request, self._due, self._is_busy = self._due, None, True
            self._instance.later(lambda: self._finish(request))
        return self._ready is not None

    def decided(self):
        self._ready, self.consulted = None if self._ready is self.consulted else self._ready, None

    def close(self):
        """It has no process to end."""

    def _finish(self, request):
        self._is_busy, self.alarms = False, []
        if request.time_grid[0] < self._instance.solver_fails_until:
            self.alarms = [failed("the solver has failed")]
        else:
            self._ready = self._make().commit(request)
        self._hurry()


class _Solver:
    """The real solver, in this process and with no deadline."""

    def __init__(self, instance, plant, scales):
        self._instance, self._solve = instance, instance.solver(plant, scales)
        self._has_thought = True

    def __call__(self, problem):
        if not self._has_thought:  # a later solve in the same tick may hold the orders' lock
            self._has_thought = True
            self._instance.think()
        return self._solve(problem)

    def begin_tick(self):
        self._has_thought = False

    def wait_until_started(self, _seconds):
        return False  # which spares a solve at each start

    def close(self):
        """It has no process to end."""
