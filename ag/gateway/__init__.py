"""Joins lines to associations. It never reads layer 3."""

from ag.gateway.gateway import Gateway, running

__all__ = ["Gateway", "running"]
