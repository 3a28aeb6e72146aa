import datetime as dt
import decimal
import math

import pytest
from featureloop_spark import MessageConverter, df_from_protobuf, df_to_protobuf, from_protobuf, to_protobuf
from google.protobuf import descriptor_pb2, descriptor_pool, message_factory, text_format, timestamp_pb2
from pyspark.sql import functions as F
from pyspark.sql import types

FILE = """
name: "order.proto" syntax: "proto3" dependency: "google/protobuf/timestamp.proto"
message_type { name: "Money" field { name: "cents" number: 1 type: TYPE_INT64 } }
message_type {
  name: "Order"
  field { name: "order_id" number: 1 type: TYPE_UINT64 }
  field { name: "placed_at" number: 2 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
  field { name: "prices" number: 3 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".Money" }
  field { name: "score" number: 4 type: TYPE_DOUBLE }
  field { name: "counts" number: 5 label: LABEL_REPEATED type: TYPE_MESSAGE type_name: ".Order.CountsEntry" }
  nested_type {
    name: "CountsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_INT32 } field { name: "value" number: 2 type: TYPE_UINT32 }
  }
}
"""
POOL = descriptor_pool.DescriptorPool()
POOL.AddSerializedFile(timestamp_pb2.DESCRIPTOR.serialized_pb)
POOL.Add(text_format.Parse(FILE, descriptor_pb2.FileDescriptorProto()))
Money, Order = (message_factory.GetMessageClass(POOL.FindMessageTypeByName(name)) for name in ["Money", "Order"])

ORDER = Order(
    order_id=2**64 - 1,
    placed_at={"seconds": 1_755_248_400, "nanos": 1000},
    prices=[{"cents": 2**53 + 1}],
    score=math.nan,
    counts={7: 2**32 - 1},
)
MESSAGES = [ORDER.SerializeToString(), None, b""]


@pytest.fixture
def messages(spark):
    return spark.createDataFrame([(each,) for each in MESSAGES], "value binary").coalesce(1)


def test_a_column_is_exact_both_ways(messages):
    decoded = messages.select(from_protobuf("value", Order).alias("order"))
    first, null, empty = (row.order for row in decoded.collect())
    assert (first.orderId, first.prices[0].cents, first.counts) == (2**64 - 1, 2**53 + 1, {7: 2**32 - 1})
    assert first.placedAt.astimezone(dt.timezone.utc) == dt.datetime(2025, 8, 15, 9, 0, 0, 1, dt.timezone.utc)
    assert math.isnan(first.score) and null is None and empty.orderId is None
    assert [row[0] for row in decoded.select(to_protobuf(F.col("order"), Order)).collect()] == MESSAGES


def test_a_table_with_a_column_for_each_field(messages):
    table = df_from_protobuf(messages.dropna(), Order, True, preserving_proto_field_name=True, expanded=True)
    assert [row.order_id for row in table.collect()] == [2**64 - 1, 0]
    assert [row.value for row in df_to_protobuf(table, Order, expanded=True).collect()] == [MESSAGES[0], b""]


def test_functions_of_your_own_get_and_fill_messages(messages):
    converter = MessageConverter()
    converter.register_serializer(
        Money, lambda money: decimal.Decimal(money.cents).scaleb(-2), types.DecimalType(20, 2)
    )
    converter.register_deserializer(Money, lambda value, money, _: setattr(money, "cents", int(value * 100)))
    decoded = converter.df_from_protobuf(messages, Order)
    assert decoded.schema["value"].dataType == converter.get_spark_schema(Order)
    assert decoded.first().value.prices == [decimal.Decimal("90071992547409.93")]
    assert [row.value for row in df_to_protobuf(decoded, Order, message_converter=converter).collect()] == MESSAGES


def test_a_stream(spark, messages, tmp_path):
    messages.write.parquet(str(tmp_path / "in"))
    stream = df_to_protobuf(
        df_from_protobuf(spark.readStream.schema("value binary").parquet(str(tmp_path / "in")), Order), Order
    )
    stream.writeStream.format("memory").queryName("orders").trigger(availableNow=True).start().awaitTermination()
    assert [row.value for row in spark.table("orders").collect()] == MESSAGES
