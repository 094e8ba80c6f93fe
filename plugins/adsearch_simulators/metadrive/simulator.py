"""The `metadrive` simulator. Its other modules import MetaDrive, so they load only when one is built."""

from typing import TYPE_CHECKING

from adsearch_simulators.outside import require
from pytest_adsearch.driving import CompiledController, Controller, Native, World
from pytest_adsearch.signals.trace import Trace

if TYPE_CHECKING:
    from adsearch_simulators.metadrive.drive import MetaDriveDrive


class MetaDrive:
    """MetaDrive has one engine per process, so starting a drive ends the one before."""

    def __init__(self) -> None:
        require("metadrive", "metadrive")

    def run(self, world: World, controller: Controller | CompiledController | Native) -> Trace:
        return self.start(world, controller).finish()

    def start(self, world: World, controller: Controller | CompiledController | Native) -> "MetaDriveDrive":
        from adsearch_simulators.metadrive.drive import MetaDriveDrive
        from adsearch_simulators.metadrive.policy import PolicyDrive

        drive = PolicyDrive if isinstance(controller, Native) else MetaDriveDrive
        return drive(world, controller)

    def close(self) -> None:
        from adsearch_simulators.metadrive.engine import stop_engine

        stop_engine()
