"""MetaDrive, without a screen or its assets, and its pretrained neural policy."""

from adsearch_simulators.metadrive.simulator import MetaDrive

__all__ = ["MetaDrive"]
