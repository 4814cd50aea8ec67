"""Protobuf messages in Confluent's framing, read with the descriptors that a registry gives."""

import base64
import binascii
from collections.abc import Mapping
from datetime import UTC
from importlib import import_module
from typing import Any

from ..readers.objects import Object
from .payloads import Reader

_descriptors: Any = import_module("google.protobuf.descriptor_pb2")
_pools: Any = import_module("google.protobuf.descriptor_pool")
_factory: Any = import_module("google.protobuf.message_factory")
_json: Any = import_module("google.protobuf.json_format")

_BUILT_IN = {"google": "google", "confluent": "confluent_kafka.schema_registry.confluent"}
"""A registry lists no references to these folders. Their files come with Python packages."""

_NAME = "alignstream/message.proto"


def protobuf_reader(schema: str, references: Mapping[str, str]) -> Reader:
    """Each text is a FileDescriptorProto in base64. A reference follows those that it needs."""
    pool = _pools.DescriptorPool()
    for name, text in references.items():
        _add(pool, _file(name, text))
    file = _file(_NAME, schema)
    _add(pool, file)
    classes: dict[tuple[int, ...], Any] = {}

    def read(body: bytes) -> Object | str:
        try:
            path, start = _message_path(body)
            if path not in classes:
                names, types = [file.package] if file.package else [], file.message_type
                for index in path:
                    names.append(types[index].name)
                    types = types[index].nested_type
                classes[path] = _factory.GetMessageClass(
                    pool.FindMessageTypeByName(".".join(names))
                )
            return _fields(classes[path].FromString(body[start:]))
        except Exception as error:  # What is raised depends on where the bytes stop making sense.
            return f"it is not a message of its Protobuf schema ({str(error)[:200]})"

    return read


def _file(name: str, text: str) -> Any:
    try:
        content = base64.b64decode(text, validate=True)
    except binascii.Error:
        raise ValueError("the registry does not give it with format=serialized") from None
    file = _descriptors.FileDescriptorProto.FromString(content)
    file.name = name
    return file


def _add(pool: Any, file: Any) -> None:
    if _has(pool, file.name):
        return
    for name in file.dependency:
        top, *rest = name.removesuffix(".proto").split("/")
        if top in _BUILT_IN and not _has(pool, name) and all(map(str.isidentifier, rest)):
            module: Any = import_module(".".join([_BUILT_IN[top], *rest]) + "_pb2")
            _add(pool, _descriptors.FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))
    pool.Add(file)


def _has(pool: Any, name: str) -> bool:
    try:
        pool.FindFileByName(name)
    except KeyError:
        return False
    return True


def _message_path(body: bytes) -> tuple[tuple[int, ...], int]:
    """Which of the schema's messages this is, as indexes from the outermost, and where it starts.

    They are written as a count and then each index. A count of zero stands for the first message.
    """
    count, at = _zigzag(body, 0)
    path: list[int] = []
    for _ in range(count):
        index, at = _zigzag(body, at)
        path.append(index)
    return tuple(path or [0]), at


def _zigzag(body: bytes, at: int) -> tuple[int, int]:
    number = 0
    for length, byte in enumerate(body[at : at + 5]):
        number |= (byte & 0x7F) << 7 * length
        if byte < 0x80 and not number & 1:
            return number >> 1, at + length + 1
        if byte < 0x80:
            break
    raise ValueError("the index of its message type is damaged")


def _fields(message: Any) -> Object:
    """Every field. Protobuf does not send a default, such as the first symbol of an enum."""
    found: Object = {}
    for field in message.DESCRIPTOR.fields:
        value = getattr(message, field.name)
        if field.has_presence and not (field.has_default_value or message.HasField(field.name)):
            found[field.name] = None
        elif field.message_type and field.message_type.GetOptions().map_entry:
            inner = field.message_type.fields_by_name["value"]
            found[field.name] = {str(key): _value(inner, value[key]) for key in value}
        elif hasattr(value, "extend") and not hasattr(value, "DESCRIPTOR"):
            found[field.name] = [_value(field, item) for item in value]
        else:
            found[field.name] = _value(field, value)
    return found


def _value(field: Any, value: Any) -> Any:
    if field.enum_type is not None:
        symbol = field.enum_type.values_by_number.get(value)
        return None if symbol is None else symbol.name
    if field.message_type is None:
        return value
    if field.message_type.full_name == "google.protobuf.Timestamp":
        return value.ToDatetime(tzinfo=UTC)
    if field.message_type.file.name == "google/protobuf/wrappers.proto":
        return value.value
    if field.message_type.file.name == "google/protobuf/struct.proto":
        return _json.MessageToDict(value)
    return _fields(value)
