"""The kinds of cell. Each is a folder whose ``kind`` module holds a ``KIND``."""

from importlib import import_module

from twin.cells.kind import AnyKind

NAMES = ("sorter", "miniload", "workstation", "aisles", "brigade", "zones", "conveyor")


def kind_named(name: str) -> AnyKind:
    kind: AnyKind = import_module(f"twin.cells.{name}.kind").KIND
    return kind
