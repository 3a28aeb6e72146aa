"""Arrow's types as Spark's. Those that Spark lacks widen, and lose nothing."""

import pyarrow as pa
from pyspark.sql import types
from pyspark.sql.pandas.types import from_arrow_type, to_arrow_type

_WIDER = {
    pa.uint8(): pa.int16(),
    pa.uint16(): pa.int32(),
    pa.uint32(): pa.int64(),
    pa.uint64(): pa.decimal128(20, 0),
    pa.float16(): pa.float32(),
    pa.null(): pa.string(),
}
# Of a column's metadata, what says how a feature was served.
_OUR_PREFIX = "featureloop"


def widened(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_struct(kind):
        return pa.struct([(field.name, widened(field.type)) for field in kind])
    if pa.types.is_map(kind):
        return pa.map_(widened(kind.key_type), widened(kind.item_type))
    if pa.types.is_list(kind):
        return pa.list_(pa.field("element", widened(kind.value_type)))
    if pa.types.is_timestamp(kind):
        return pa.int64() if kind.unit == "ns" else pa.timestamp("us", kind.tz and "UTC")
    if pa.types.is_duration(kind):
        return pa.int64() if kind.unit == "ns" else pa.duration("us")
    return pa.binary() if pa.types.is_fixed_size_binary(kind) else _WIDER.get(kind, kind)


def spark_type(kind: pa.DataType) -> types.DataType:
    return from_arrow_type(widened(kind), prefer_timestamp_ntz=True)


def spark_schema(schema: pa.Schema) -> types.StructType:
    def field_of(field: pa.Field) -> types.StructField:
        metadata = {name.decode(): value.decode() for name, value in (field.metadata or {}).items()}
        return types.StructField(field.name, spark_type(field.type), metadata=_ours(metadata))

    return types.StructType([field_of(field) for field in schema])


def arrow_schema(schema: types.StructType) -> pa.Schema:
    return pa.schema(
        pa.field(field.name, to_arrow_type(field.dataType), metadata=_ours(field.metadata)) for field in schema
    )


def _ours(metadata: dict[str, str]) -> dict[str, str]:
    return {name: value for name, value in metadata.items() if name.startswith(_OUR_PREFIX)}


def for_spark(batch: pa.RecordBatch) -> pa.RecordBatch:
    return pa.RecordBatch.from_arrays(
        [column.cast(widened(column.type)) for column in batch.columns], batch.schema.names
    )


def from_spark(batch: pa.RecordBatch, schema: pa.Schema) -> pa.RecordBatch:
    """Gives a batch the metadata that Spark leaves out."""
    fields = [field.with_metadata(own.metadata or {}) for field, own in zip(batch.schema, schema, strict=True)]
    return pa.RecordBatch.from_arrays(batch.columns, schema=pa.schema(fields))


def empty_batch(schema: pa.Schema) -> pa.RecordBatch:
    return pa.RecordBatch.from_pylist([], schema)
