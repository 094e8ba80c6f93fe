"""EMOOD and its baselines, from "Targeting Requirements Violations of Autonomous Driving Systems by Dynamic
Evolutionary Search".
"""

from adsearch_backends.emood.rounds import Emoo, Emood, EmooIp

__all__ = ["Emoo", "EmooIp", "Emood"]
