"""Joins lines to associations. It never reads layer 3."""

from ag.gateway.gateway import running

__all__ = ["running"]
