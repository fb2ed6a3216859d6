"""Builds an OPC UA server's address space quickly: the standard part from a cache, and ours in bulk."""

import contextlib
import gc
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.server.address_space import AddressSpace, AttributeValue, NodeData
from asyncua.server.server import Server
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds

from twin.links.opcua.session import node_id

_LARGE_NODES = 20_000
_OBJECTS = node_id(ObjectIds.ObjectsFolder)
_ORGANIZES = node_id(ObjectIds.Organizes)
_HAS_TYPE = node_id(ObjectIds.HasTypeDefinition)
_TYPES = {
    ua.NodeClass.Object: (ObjectIds.FolderType, "FolderType", ua.NodeClass.ObjectType),
    ua.NodeClass.Variable: (
        ObjectIds.BaseDataVariableType,
        "BaseDataVariableType",
        ua.NodeClass.VariableType,
    ),
}


async def standard_server() -> Server:
    """Building the standard nodes takes seconds, so they are kept. The cache is a pickle, hence private."""
    with contextlib.suppress(Exception):  # whatever is wrong with the cache, we can do without it
        folder = _cache_folder()
        if not folder.exists():
            await _fill(folder)
        server = Server()
        try:
            await server.init(folder / "nodes")
        except Exception:
            shutil.rmtree(folder)
            raise
        return server
    server = Server()
    await server.init()
    return server


def _cache_folder() -> Path:
    base = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    ours = Path(base, "warehouse-twin")
    ours.mkdir(mode=0o700, parents=True, exist_ok=True)
    if sys.platform != "win32" and (ours.stat().st_uid != os.getuid() or ours.stat().st_mode & 0o022):
        raise PermissionError(f"others can write to {ours}")
    return ours / f"asyncua-{version('asyncua')}-{sys.implementation.cache_tag}"


async def _fill(folder: Path) -> None:
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        draft = Path(scratch, "draft")
        _make_private(draft)
        await Server().iserver.load_standard_address_space(draft / "nodes")
        _move_into_place(draft, folder)


def _make_private(folder: Path) -> None:
    folder.mkdir(mode=0o700)


def _move_into_place(draft: Path, folder: Path) -> None:
    (draft / "nodes").touch()  # asyncua looks for the bare name, which not every dbm writes
    with contextlib.suppress(OSError):  # another emulator was quicker
        draft.rename(folder)


@contextlib.contextmanager
def building(nodes: int) -> Iterator[None]:
    """Keeps a large address space from the garbage collector, each pass of which would stall every client."""
    if nodes < _LARGE_NODES:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


class Tree:
    """Adds variables in folders that follow their dotted names.

    asyncua's own way costs ten times as much, which a hundred cells would feel. Here nodes share the
    attributes that they have in common; clients cannot write any but the value.
    """

    def __init__(self, space: AddressSpace, namespace: int) -> None:
        self._space = space
        self._namespace = namespace
        self._folders: dict[str, tuple[NodeData, ua.ReferenceDescription]] = {
            "": (space[_OBJECTS], _reference(_ORGANIZES, _OBJECTS, "Objects", 0, ua.NodeClass.Object, False))
        }

    def add(
        self,
        name: str,
        node: ua.NodeId,
        value: ua.Variant,
        meaning: str,
        writable: bool,
        kind: ua.NodeId | None = None,
    ) -> None:
        """``kind`` is the data type of a structure or an array."""
        data = self._node(name, node, ua.NodeClass.Variable)
        data.attributes |= _variable_attributes(value.VariantType, meaning, writable)
        data.attributes[AttributeIds.Value] = AttributeValue(ua.DataValue(value))
        if kind is not None:
            data.attributes[AttributeIds.DataType] = _attribute(kind, ua.VariantType.NodeId)
            data.attributes[AttributeIds.ValueRank] = _attribute(
                1 if value.is_array else -1, ua.VariantType.Int32
            )

    def _folder(self, name: str) -> tuple[NodeData, ua.ReferenceDescription]:
        if name not in self._folders:
            node = node_id(f"{name}.", self._namespace)  # no tag's name ends in a dot
            data = self._node(name, node, ua.NodeClass.Object)
            data.attributes[AttributeIds.EventNotifier] = _attribute(0, ua.VariantType.Byte)
            last = name.rpartition(".")[2]
            self._folders[name] = (
                data,
                _reference(_ORGANIZES, node, last, self._namespace, ua.NodeClass.Object, False),
            )
        return self._folders[name]

    def _node(self, name: str, node: ua.NodeId, kind: ua.NodeClass) -> NodeData:
        path, _, last = name.rpartition(".")
        parent, upwards = self._folder(path)
        data = self._space[node] = NodeData(node)
        data.attributes = {
            **_common_attributes(last, self._namespace, kind),
            AttributeIds.NodeId: _attribute(node, ua.VariantType.NodeId),
        }
        data.references = [upwards, _type_reference(kind)]
        parent.references.append(_reference(_ORGANIZES, node, last, self._namespace, kind, True))
        return data


def _attribute(value: object, kind: ua.VariantType) -> AttributeValue:
    return AttributeValue(ua.DataValue(ua.Variant(value, kind)))


@cache
def _names(name: Any, namespace: Any) -> tuple[ua.QualifiedName, ua.LocalizedText]:
    return ua.QualifiedName(name, namespace), ua.LocalizedText(name)


@cache
def _type_id(kind: ua.NodeClass) -> ua.NodeId:
    return node_id(_TYPES[kind][0] if kind in _TYPES else 0)


def _reference(
    relation: ua.NodeId, target: Any, name: str, namespace: int, kind: ua.NodeClass, forward: Any
) -> ua.ReferenceDescription:
    definition: Any = _type_id(kind)
    return ua.ReferenceDescription(relation, forward, target, *_names(name, namespace), kind, definition)


@cache
def _type_reference(kind: ua.NodeClass) -> ua.ReferenceDescription:
    _, name, type_kind = _TYPES[kind]
    return _reference(_HAS_TYPE, _type_id(kind), name, 0, type_kind, True)


@cache
def _common_attributes(name: str, namespace: int, kind: ua.NodeClass) -> dict[AttributeIds, AttributeValue]:
    browse_name, display_name = _names(name, namespace)
    return {
        AttributeIds.NodeClass: _attribute(kind, ua.VariantType.Int32),
        AttributeIds.BrowseName: _attribute(browse_name, ua.VariantType.QualifiedName),
        AttributeIds.DisplayName: _attribute(display_name, ua.VariantType.LocalizedText),
        AttributeIds.WriteMask: _attribute(0, ua.VariantType.UInt32),
        AttributeIds.UserWriteMask: _attribute(0, ua.VariantType.UInt32),
    }


@cache
def _variable_attributes(
    kind: ua.VariantType, meaning: Any, writable: bool
) -> dict[AttributeIds, AttributeValue]:
    access = _attribute(3 if writable else 1, ua.VariantType.Byte)
    return {
        AttributeIds.Description: _attribute(ua.LocalizedText(meaning), ua.VariantType.LocalizedText),
        AttributeIds.DataType: _attribute(node_id(kind.value), ua.VariantType.NodeId),
        AttributeIds.ValueRank: _attribute(-1, ua.VariantType.Int32),
        AttributeIds.ArrayDimensions: _attribute([], ua.VariantType.UInt32),
        AttributeIds.AccessLevel: access,
        AttributeIds.UserAccessLevel: access,
        AttributeIds.MinimumSamplingInterval: _attribute(0.0, ua.VariantType.Double),
        AttributeIds.Historizing: _attribute(False, ua.VariantType.Boolean),
    }
