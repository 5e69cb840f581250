"""The [[relay]] and [[console]] tables of a bench file."""

from ag.settings.values import Name, Table


class RelaySettings(Table):
    name: Name


class ConsoleSettings(Table):
    name: Name
