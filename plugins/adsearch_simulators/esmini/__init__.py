"""OpenSCENARIO files in the esmini player, as written or with a controller in the ego car."""

from adsearch_simulators.esmini.simulator import Esmini

__all__ = ["Esmini"]
