"""Protobuf messages to columns, and back."""

import base64
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pyarrow as pa
from pyspark.sql import Column, DataFrame, types
from pyspark.sql import functions as F
from pyspark.sql.pandas.types import to_arrow_type

from . import _tasks
from ._native import Input, Job, Json, camel_case
from ._types import empty_batch, for_spark, spark_type, widened
from .errors import failure

if TYPE_CHECKING:
    from google.protobuf.message import Message

_VALUE = "value"
_EXACT_JSON = {"timestampFormat": "yyyy-MM-dd'T'HH:mm:ss.SSSSSSXXX"}


class MessageConverter:
    """Converts with functions of your own for some message types.

    A serializer takes such a message, and a deserializer fills one in from a value, both a row at a time in Python.
    """

    def __init__(self) -> None:
        self._serializers: dict[str, tuple[Callable[[Any], Any], types.DataType]] = {}
        self._deserializers: dict[str, Callable[[Any, Any, str], None]] = {}

    def register_serializer(
        self, message: "type[Message]", serializer: Callable[[Any], Any], return_type: types.DataType
    ) -> None:
        self._serializers[message.DESCRIPTOR.full_name] = (serializer, return_type)

    def unregister_serializer(self, message: "type[Message]") -> None:
        self._serializers.pop(message.DESCRIPTOR.full_name, None)

    def register_deserializer(self, message: "type[Message]", deserializer: Callable[[Any, Any, str], None]) -> None:
        self._deserializers[message.DESCRIPTOR.full_name] = deserializer

    def unregister_deserializer(self, message: "type[Message]") -> None:
        self._deserializers.pop(message.DESCRIPTOR.full_name, None)

    def get_spark_schema(self, descriptor: "type[Message]", *flags: bool, **options: Any) -> types.DataType:
        """The type that `from_protobuf` gives with the same options."""
        return spark_type(_decoded_type(self._decoder(descriptor, False, *flags, **options)))

    def from_protobuf(self, data: Column | str, message_type: "type[Message]", *flags: Any, **options: Any) -> Column:
        job = self._decoder(message_type, *flags, **options)
        return _column_function(job, _decoded_type(job))(data)

    def to_protobuf(self, data: Column | str, message_type: "type[Message]", *flags: Any, **options: Any) -> Column:
        return _column_function(self._encoder(message_type, *flags, **options), pa.binary())(data)

    def df_from_protobuf(
        self, df: DataFrame, message_type: "type[Message]", *flags: Any, expanded: bool = False, **options: Any
    ) -> DataFrame:
        job = self._decoder(message_type, *flags, **options).using(expanded=expanded)
        return _tasks.map_rows(df.select(df[0].alias(_VALUE)), job)

    def df_to_protobuf(
        self, df: DataFrame, message_type: "type[Message]", *flags: Any, expanded: bool = False, **options: Any
    ) -> DataFrame:
        job = self._encoder(message_type, *flags, **options).using(expanded=expanded)
        return _tasks.map_rows(df if expanded else df.select(df[0].alias(_VALUE)), job).select(_VALUE)

    def _decoder(
        self,
        message_type: "type[Message]",
        including_default_value_fields: bool = False,
        preserving_proto_field_name: bool = False,
        use_integers_for_enums: bool = False,
        float_precision: int | None = None,
        **options: Any,
    ) -> Job:
        if float_precision is not None:
            raise failure("INVALID_OPTION", "floats are always exact, so float_precision does not apply")
        return self._job("decode", message_type).using(
            **{
                "defaults": "value" if including_default_value_fields else "null",
                "names": "proto" if preserving_proto_field_name else "camel",
                "enums": "number" if use_integers_for_enums else "name",
                **camel_case(options),
            }
        )

    def _encoder(
        self,
        message_type: "type[Message]",
        ignore_unknown_fields: bool = False,
        max_recursion_depth: int = 100,
        **options: Any,
    ) -> Job:
        own = {"ignoreUnknownColumns": ignore_unknown_fields, "maxDepth": max_recursion_depth}
        return self._job("encode", message_type).using(**{**own, **camel_case(options)})

    def _job(self, direction: str, message_type: "type[Message]") -> Job:
        descriptors = _descriptor_set(message_type)
        options = {
            "direction": direction,
            "message": message_type.DESCRIPTOR.full_name,
            "protoBytes": base64.b64encode(descriptors).decode(),
            "serializers": {name: _type_name(to_arrow_type(kind)) for name, (_, kind) in self._serializers.items()},
            "deserializers": list(self._deserializers),
            "functionsTakeBytes": True,
        }
        return Job("proto", options, _Functions(descriptors, dict(self._serializers), dict(self._deserializers)))


@dataclasses.dataclass
class _Functions:
    """Answers the core's questions. Message classes cannot be pickled, so an executor makes its own."""

    descriptors: bytes
    serializers: dict[str, tuple[Callable[[Any], Any], types.DataType]]
    deserializers: dict[str, Callable[[Any, Any, str], None]]

    def __call__(self, question: Json) -> str:
        from google.protobuf import descriptor_pb2, descriptor_pool, message_factory

        name, stream = question["type"], b"".join(base64.b64decode(part) for part in question["messages"])
        values = pa.ipc.open_stream(stream).read_next_batch()[0].to_pylist()
        pool = descriptor_pool.DescriptorPool()
        for file in descriptor_pb2.FileDescriptorSet.FromString(self.descriptors).file:
            pool.Add(file)
        own = message_factory.GetMessageClass(pool.FindMessageTypeByName(name))

        def deserialize(value: Any) -> bytes:
            message = own()
            self.deserializers[name](value, message, name)
            return bytes(message.SerializeToString())

        if question["direction"] == "decode":
            serializer, kind = self.serializers[name]
            column = pa.array(
                [None if each is None else serializer(own.FromString(each)) for each in values], to_arrow_type(kind)
            )
        else:
            column = pa.array([None if each is None else deserialize(each) for each in values], pa.binary())
        batch = pa.record_batch([column], [_VALUE])
        return base64.b64encode(batch.schema.serialize().to_pybytes() + batch.serialize().to_pybytes()).decode()


def _descriptor_set(message_type: "type[Message]") -> bytes:
    from google.protobuf import descriptor_pb2

    files: dict[str, Any] = {}

    def add(file: Any) -> None:
        if file.name not in files:
            for dependency in file.dependencies:
                add(dependency)
            files[file.name] = descriptor_pb2.FileDescriptorProto.FromString(file.serialized_pb)

    add(message_type.DESCRIPTOR.file)
    return descriptor_pb2.FileDescriptorSet(file=files.values()).SerializeToString()


def _type_name(kind: pa.DataType) -> str:
    """As the core reads a serializer's type."""
    if pa.types.is_struct(kind):
        return f"struct<{', '.join(f'{field.name}: {_type_name(field.type)}' for field in kind)}>"
    if pa.types.is_list(kind):
        return f"list<{_type_name(kind.value_type)}>"
    names = {"string": "utf8", "float": "float32", "double": "float64", "date32[day]": "date"}
    return names.get(str(kind), str(kind).replace("decimal128", "decimal").replace("tz=", ""))


def _column_input(column: pa.Array) -> list[Input]:
    return [Input("the column", batches=[pa.record_batch([column], [_VALUE])])]


def _decoded_type(job: Job) -> pa.DataType:
    return job.schema([Input("the column", batches=[empty_batch(pa.schema({_VALUE: pa.binary()}))])]).field(0).type


def _column_function(job: Job, result: pa.DataType) -> Callable[[Column | str], Column]:
    if job.options.get("onError") == "quarantine":
        raise failure(
            "INVALID_OPTION", "a column keeps all its rows, so none can go to quarantine", "Use the df_ function."
        )

    def convert(column: pa.Array) -> pa.Array:
        with _tasks.without_trace():
            batches = [
                for_spark(batch)[0]
                for batch in _tasks.in_task(job).batches(_column_input(column))
                if batch.num_rows > 0
            ]
        return batches[0] if len(batches) == 1 else pa.concat_arrays(batches or [pa.array([], widened(result))])

    if hasattr(F, "arrow_udf"):
        return F.arrow_udf(convert, spark_type(result))  # type: ignore[call-overload,no-any-return,unused-ignore]

    # Before Spark 4.1, a column reaches Python whole only through pandas, which turns NaN to null and rounds integers.
    if job.options["direction"] == "decode":
        return F.udf(lambda cell: _as_row(convert(pa.array([cell], pa.binary()))[0]), spark_type(result))
    encode = F.udf(lambda text: _encode_json(job, text), types.BinaryType())
    return lambda data: encode(
        F.to_json(F.struct(F.col(data).alias(_VALUE) if isinstance(data, str) else data.alias(_VALUE)), _EXACT_JSON)
    )


def _as_row(cell: pa.Scalar) -> Any:
    if not cell.is_valid:
        return None
    if isinstance(cell, pa.MapScalar):
        return {entry[0].as_py(): _as_row(entry[1]) for entry in cell.values}
    if isinstance(cell, pa.StructScalar):
        return tuple(_as_row(member) for member in cell.values())
    return [_as_row(item) for item in cell.values] if isinstance(cell, pa.ListScalar) else cell.as_py()


def _encode_json(job: Job, row: str) -> Any:
    if row == "{}":
        return None
    with _tasks.without_trace():
        *_, batch = _tasks.in_task(job).batches([Input("the column", content=row.encode())])
    return batch[0][0].as_py()


def from_protobuf(
    data: Column | str,
    message_type: "type[Message]",
    *flags: Any,
    message_converter: MessageConverter | None = None,
    **options: Any,
) -> Column:
    """A binary column of messages, as a struct. The arguments are pbspark's."""
    return (message_converter or MessageConverter()).from_protobuf(data, message_type, *flags, **options)


def to_protobuf(
    data: Column | str,
    message_type: "type[Message]",
    *flags: Any,
    message_converter: MessageConverter | None = None,
    **options: Any,
) -> Column:
    """A struct column, as binary messages."""
    return (message_converter or MessageConverter()).to_protobuf(data, message_type, *flags, **options)


def df_from_protobuf(
    df: DataFrame,
    message_type: "type[Message]",
    *flags: Any,
    message_converter: MessageConverter | None = None,
    **options: Any,
) -> DataFrame:
    """The first column's messages, as the struct `value`; or with `expanded`, as a column for each field."""
    return (message_converter or MessageConverter()).df_from_protobuf(df, message_type, *flags, **options)


def df_to_protobuf(
    df: DataFrame,
    message_type: "type[Message]",
    *flags: Any,
    message_converter: MessageConverter | None = None,
    **options: Any,
) -> DataFrame:
    """The first column's structs, or with `expanded` the rows, as the binary column `value`."""
    return (message_converter or MessageConverter()).df_to_protobuf(df, message_type, *flags, **options)
