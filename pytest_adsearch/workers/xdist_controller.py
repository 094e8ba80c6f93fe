"""xdist's controller: it leads the searches in a thread, while xdist waits for its workers to finish collecting."""

import contextlib
import dataclasses
import queue
import threading
import traceback
from collections.abc import Callable, Generator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_adsearch.errors import AdsearchError
from pytest_adsearch.workers.interrupts import on_interrupt
from pytest_adsearch.workers.messages import (
    AllureFile,
    Interrupted,
    Joined,
    Left,
    Offer,
    Reply,
    Request,
    RunResults,
    RunState,
    pack,
    unpack,
)

if TYPE_CHECKING:
    from pytest_adsearch.internals.xdist import Distribution
    from pytest_adsearch.workers.pool import Pool

_SECONDS_BETWEEN_CHECKS = 0.2
_SECONDS_TO_WIND_DOWN = 60.0
_DEATHS_WITHOUT_A_START = 8


class XdistController:
    """It is the `Transport` of the searches. `orders` are the settings that each worker must share with it."""

    def __init__(
        self,
        config: pytest.Config,
        orders: Mapping[str, Any],
        state: RunState,
        coordinate: "Callable[[Offer, Pool], RunResults]",
        warm_up: Callable[[], object],
    ) -> None:
        self._config, self._orders, self._state = config, orders, state
        self._coordinate, self._warm_up = coordinate, warm_up
        self._pool: Pool | None = None
        self._events: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._channels: dict[str, Any] = {}
        self._starting: set[str] = set()
        self._offer: Offer | None = None
        self._published: bytes | None = None
        self._failed_starts = 0
        self._passing_on_interrupt = False
        self._abandoned: BaseException | None = None

    def pytest_configure_node(self, node: Any) -> None:
        name, spec = node.gateway.id, node.gateway.spec
        channel = node.gateway.newchannel()
        with self._lock:
            self._channels[name] = channel
            self._starting.add(name)
        channel.setcallback(lambda data: self._hear(name, data), endmarker=None)
        node.workerinput["adsearch"] = {
            "channel": channel,
            **self._orders,
            "remote": not spec.popen or bool(spec.via or spec.chdir),
            "late": bool(self._offer and self._offer.tests),
        }

    def pytest_testnodedown(self, node: Any, error: object) -> None:
        self._hear(node.gateway.id, None)
        if error and self._offer and self._offer.tests and self._published is None:
            if self._failed_starts < _DEATHS_WITHOUT_A_START:
                self._distribution().forgive_a_death()
            self._distribution().go_on_if_irreplaceable()

    @pytest.hookimpl(wrapper=True, trylast=True)
    def pytest_runtestloop(self) -> Generator[None, object, object]:
        thread = threading.Thread(target=self._lead, name="adsearch", daemon=True)
        thread.start()
        try:
            with on_interrupt(self._on_ctrl_c):
                finished = yield
        except BaseException:
            self._abandoned = KeyboardInterrupt()
            raise
        else:
            self._abandoned = AdsearchError("Every worker died, and xdist could not replace any.")
            if self._offer and self._offer.tests:
                gave_up = self._distribution().why_it_gave_up()
                if gave_up or self._published is None:
                    self._state.failure = f"the workers did not report every item: {gave_up or 'all of them died'}."
            return finished
        finally:
            self._events.put(("", None))
            thread.join(_SECONDS_TO_WIND_DOWN)

    @pytest.hookimpl(tryfirst=True)
    def pytest_sessionfinish(self) -> None:
        if self._offer and self._offer.tests:
            self._distribution().drop_unreachable_workers()

    def send(self, member: str, request: Request) -> None:
        self._send(member, pack(request))

    def receive(self) -> tuple[str, Reply | Joined | Left] | None:
        if self._passing_on_interrupt:
            self._passing_on_interrupt = False
            for member in list(self._channels):
                self._send(member, pack(Interrupted()))
        try:
            member, message = self._events.get(timeout=_SECONDS_BETWEEN_CHECKS)
        except queue.Empty:
            member, message = "", None
        if message is None and self._abandoned:
            raise self._abandoned
        if isinstance(message, Joined) and self._offer and (difference := _difference(self._offer, message.offer)):
            raise AdsearchError(difference)
        return None if message is None else (member, message)

    def interrupt(self) -> None:
        """This runs in a signal handler, which must not write to a channel."""
        self._passing_on_interrupt = True
        self._events.put(("", None))

    def _on_ctrl_c(self) -> None:
        if self._pool is None or (self._published and not self._pool.interrupted):
            raise KeyboardInterrupt
        self._pool.interrupt()

    def _lead(self) -> None:
        state = self._state
        try:
            self._warm_up()  # While the workers start.
            members = self._gather()
            assert self._offer is not None
            state.collected = self._offer.collected
            if self._offer.needs_coordinator(self._orders["searching"]):
                from pytest_adsearch.workers.pool import Pool

                self._load_conftests(self._offer)
                self._pool = Pool(self, members, self._orders["isolation"] != "none")
                state.results = self._coordinate(self._offer, self._pool)
        except (KeyboardInterrupt, AdsearchError) as error:
            state.results = state.results if self._abandoned else RunResults(refusal=str(error))
        except BaseException:
            state.results = RunResults(refusal=f"pytest-adsearch broke:\n{traceback.format_exc()}")
        with self._lock:
            self._published = pack(state.results)
            waiting = self._channels.keys() - self._starting
        for member in waiting:
            self._send(member, self._published)

    def _gather(self) -> list[str]:
        """Wait until every worker has collected, as xdist does."""
        members = set()
        while not self._offer or self._starting or not self._events.empty():
            match self.receive():
                case (member, Joined(offer)):
                    self._offer = self._offer or offer
                    members.add(member)
                case (member, Left()):
                    members.discard(member)
        return sorted(members)

    def _hear(self, member: str, data: bytes | None) -> None:
        """This runs in execnet's receiving threads. None ends a channel."""
        message = Left() if data is None else unpack(data)
        if isinstance(message, AllureFile):
            return self._save(message)
        if not isinstance(message, Joined | Left):
            return self._events.put((member, message)) if member in self._channels else None
        with self._lock:
            if member not in self._channels:
                return None
            self._events.put((member, message))
            if isinstance(message, Left):
                del self._channels[member]
                self._failed_starts += member in self._starting
            else:
                self._failed_starts = 0
            self._starting.discard(member)
            published = self._published
        if published and isinstance(message, Joined):
            self._send(member, published)
        return None

    def _send(self, member: str, data: bytes) -> None:
        with contextlib.suppress(OSError, KeyError):  # Its end arrives as `Left`.
            self._channels[member].send(data)

    def _save(self, file: AllureFile) -> None:
        folder = self._config.invocation_params.dir / self._config.option.allure_report_dir
        try:
            (folder / Path(file.name).name).write_bytes(file.content)
        except OSError as error:
            self._state.failure = f"Cannot write Allure's results to {folder}: {error.strerror or error}."

    def _load_conftests(self, offer: Offer) -> None:
        config = self._config
        for path in filter(Path.is_file, ((config.rootpath / each).resolve() for each in offer.conftests)):
            from pytest_adsearch.internals.session import load_conftests

            load_conftests(config, path.parent)

    def _distribution(self) -> "Distribution":
        from pytest_adsearch.internals.xdist import Distribution

        return Distribution(self._config)


def _difference(first: Offer, other: Offer) -> str | None:
    if (first.collected, first.mistakes) != (other.collected, other.mistakes):
        reasons = "".join(f"\n{mistake}" for mistake in first.mistakes or other.mistakes)
        return f"Collection failed on some workers only. Give all the same files and packages.{reasons}"
    ours, theirs = (
        {test.id: dataclasses.replace(test, timeout=None) for test in each.tests} for each in (first, other)
    )
    if differing := sorted(test for test in ours | theirs if ours.get(test) != theirs.get(test)):
        return f"The workers disagree about {differing[0]}. Give all the same files, and declare nothing at random."
    return None
