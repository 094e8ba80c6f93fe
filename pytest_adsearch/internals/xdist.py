"""What xdist's controller has no hook for."""

from typing import Any

import pytest


class Distribution:
    """xdist's session on the controller."""

    def __init__(self, config: pytest.Config) -> None:
        self._session: Any = config.pluginmanager.get_plugin("dsession")

    def why_it_gave_up(self) -> str | None:
        return getattr(self._session, "_summary_report", None)

    def forgive_a_death(self) -> None:
        """Do not count the latest death of a worker against --max-worker-restart."""
        self._session._failed_nodes_count -= 1

    def go_on_if_irreplaceable(self) -> None:
        """Do without the worker that has just died if its host is gone too, where xdist would end the run."""
        session = self._session

        def replace_if_possible(node: Any) -> Any:
            del session._clone_node
            try:
                return session._clone_node(node)
            except Exception as error:
                session.report_line(f"adsearch: going on without {node.gateway.spec}: {error!r}")
                session.sched.numnodes -= 1
                if session._active_nodes <= {node}:
                    session.triggershutdown()

        session._clone_node = replace_if_possible

    def drop_unreachable_workers(self) -> None:
        """execnet raises as it shuts down a worker whose proxy is gone, which would cost the run its summary."""
        group = self._session.nodemanager.group
        for gateway in [each for each in group if each.spec.via and not group[each.spec.via].hasreceiver()]:
            group._gateways.remove(gateway)
