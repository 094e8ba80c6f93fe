"""Pursues every unseen violation pattern at once, from the cases that came nearest to each."""

from adsearch_backends.frontier.backend import Frontier

__all__ = ["Frontier"]
