"""The search backends that ship with pytest-adsearch."""

from pytest_adsearch import hookimpl


@hookimpl
def pytest_adsearch_backends() -> dict[str, str]:
    return {
        "annealing": "adsearch_backends.annealing:Annealing",
        "emood": "adsearch_backends.emood:Emood",
        "emoo": "adsearch_backends.emood:Emoo",
        "emoo-ip": "adsearch_backends.emood:EmooIp",
        "auto": "adsearch_backends.auto:Auto",
        "frontier": "adsearch_backends.frontier:Frontier",
        "nsga2": "adsearch_backends.nsga.plain:Nsga2",
        "nsga2-dt": "adsearch_backends.nsga.dt:Nsga2Dt",
        "nsga2-sm": "adsearch_backends.nsga.sm:Nsga2Sm",
        "grid": "adsearch_backends.grid:Grid",
        "random": "adsearch_backends.uniform:Random",
        "morlot": "adsearch_backends.morlot.tabular:Morlot",
        "morlot-dqn": "adsearch_backends.morlot.deep:MorlotDqn",
        "mosa": "adsearch_backends.mosa:Mosa",
        "fitest": "adsearch_backends.mosa:Fitest",
    }
