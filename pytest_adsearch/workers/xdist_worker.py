"""An xdist worker: between collecting and running its items, it simulates what the controller sends."""

import contextlib
import queue
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

from pytest_adsearch.workers.allure_files import allure_files_in
from pytest_adsearch.workers.hosts import hosting
from pytest_adsearch.workers.interrupts import on_interrupt
from pytest_adsearch.workers.messages import (
    AllureFile,
    Host,
    Interrupted,
    Joined,
    Offer,
    Ready,
    RunResults,
    pack,
    unpack,
)

if TYPE_CHECKING:
    from pytest_adsearch.workers.declaration import Declaration


class XdistWorker:
    def __init__(self, config: pytest.Config, orders: Mapping[str, Any]) -> None:
        self._config, self._orders, self._channel = config, orders, orders["channel"]
        self._cleanup = contextlib.ExitStack()
        self._outbox: Path | None = None
        if orders["late"]:
            config.option.clean_alluredir = False  # It would erase what the other workers have written.

    def judge(self, session: pytest.Session, offer: Offer, tests: "Mapping[str, Declaration]") -> RunResults:
        if not (offer.tests or offer.mistakes or self._orders["searching"]):
            self._channel.send(pack(Joined(offer)))
            return RunResults()
        if self._orders["remote"] and self._config.getoption("allure_report_dir", None):
            self._outbox = Path(self._cleanup.enter_context(tempfile.TemporaryDirectory()))
            self._cleanup.enter_context(allure_files_in(self._config, self._outbox))
        isolation, shares_machine = self._orders["isolation"], not self._orders["remote"]
        with hosting(session, tests, isolation, shares_machine) as host, on_interrupt(host.interrupt):
            results = self._serve(offer, host)
        if results.refusal is not None:
            session.items.clear()
        return results

    def pytest_runtest_logstart(self) -> None:
        self._send_allure_files()

    @pytest.hookimpl(trylast=True)
    def pytest_sessionfinish(self) -> None:
        with self._cleanup:
            self._send_allure_files()

    def _serve(self, offer: Offer, host: Host) -> RunResults:
        inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()

        def hear(data: bytes | None) -> None:
            message = None if data is None else unpack(data)
            if not isinstance(message, Interrupted):
                inbox.put(message)
            if serving and (message is None or isinstance(message, Interrupted)):
                host.interrupt()

        serving = True
        self._channel.setcallback(hear, endmarker=None)
        try:
            with contextlib.suppress(OSError):
                self._channel.send(pack(Joined(offer)))
            while (request := inbox.get()) is not None:
                if isinstance(request, RunResults):
                    return request
                for reply in host.answer(request):
                    if not isinstance(reply, Ready):
                        with contextlib.suppress(OSError):
                            self._channel.send(pack(reply))
        finally:
            serving = False
        raise KeyboardInterrupt("The controller is gone.")

    def _send_allure_files(self) -> None:
        for path in sorted(self._outbox.iterdir()) if self._outbox else ():
            with contextlib.suppress(OSError):
                self._channel.send(pack(AllureFile(path.name, path.read_bytes())))
            path.unlink()
