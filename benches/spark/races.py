"""Times each pair into Spark's `noop` sink, from the call on, after a warm-up on a few rows. `index.ts` runs it."""

import json
import os
import sys
import threading
import time
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

import featureloop_spark as ours
import inference_logging_client
import pbspark
from google.protobuf import descriptor_pb2
from pyspark.sql import DataFrame, SparkSession, Window
from pyspark.sql import functions as F
from pyspark.sql.protobuf.functions import from_protobuf

Query = Callable[[DataFrame], DataFrame]

MAX_ACTIONS = 200


def seconds(query: Query, table: DataFrame) -> float:
    query(table.sample(0.01, 1)).write.format("noop").mode("overwrite").save()
    start = time.perf_counter()
    query(table).write.format("noop").mode("overwrite").save()
    return time.perf_counter() - start


def race_logs(spark: SparkSession) -> list[dict[str, Any]]:
    class Registry(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            self.send_response(200)
            self.end_headers()
            self.wfile.write(Path("registry.json").read_bytes())

    server = HTTPServer(("127.0.0.1", 0), Registry)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    host, logs = f"http://127.0.0.1:{server.server_port}", spark.read.parquet("logs")

    def theirs(table: DataFrame) -> DataFrame:
        # Its default of 10,000 partitions would be unfair to it here.
        return inference_logging_client.decode_mplog_dataframe(table, spark, host, num_partitions=2)

    def own(table: DataFrame) -> DataFrame:
        return ours.decode_mplog_dataframe(table, spark, host)

    rows, mine = own(logs).count(), seconds(own, logs)
    assert theirs(logs.limit(2)).count() == own(logs.limit(2)).count() > 0
    return [
        {
            "name": "decoding, beside inference-logging-client",
            "target": 20,
            "rows": rows,
            "ours": mine,
            "theirs": seconds(theirs, logs),
        }
    ]


def without_maps(descriptors: bytes) -> bytes:
    """pbspark fails on a map, so all three skip the event's."""
    files = descriptor_pb2.FileDescriptorSet.FromString(descriptors)
    for message in files.file[-1].message_type:
        entries = tuple(each.name for each in message.nested_type if each.options.map_entry)
        for field in [field for field in message.field if field.type_name.endswith(entries)]:
            message.field.remove(field)
    return files.SerializeToString()


def event_class(descriptors: bytes) -> Any:
    """pbspark pickles the class, so the executors must be able to import it."""
    file = descriptor_pb2.FileDescriptorSet.FromString(descriptors).file[-1].SerializeToString()
    Path("workload_pb2.py").write_text(
        "from google.protobuf import descriptor_pool, timestamp_pb2\n"
        "from google.protobuf.internal import builder\n"
        f"DESCRIPTOR = descriptor_pool.Default().AddSerializedFile({file!r})\n"
        "builder.BuildTopDescriptorsAndMessages(DESCRIPTOR, __name__, globals())\n"
    )
    SparkSession.active().sparkContext.addPyFile("workload_pb2.py")
    return __import__("workload_pb2").Event


def race_protobuf(spark: SparkSession, descriptors: bytes) -> list[dict[str, Any]]:
    event, events = event_class(descriptors), spark.read.parquet("events")
    # Spark's own is fast enough that starting its tasks would hide it.
    many = events.withColumn("copy", F.explode(F.sequence(F.lit(1), F.lit(10)))).select("value")

    def own(table: DataFrame) -> DataFrame:
        return ours.df_from_protobuf(table, event)

    def sparks(table: DataFrame) -> DataFrame:
        return table.select(from_protobuf("value", "bench.Event", binaryDescriptorSet=descriptors))

    def pbsparks(table: DataFrame) -> DataFrame:
        return pbspark.df_from_protobuf(table, event)

    return [
        {
            "name": f"protobuf, beside {name}",
            "target": target,
            "rows": table.count(),
            "ours": seconds(own, table),
            "theirs": seconds(peer, table),
        }
        for name, target, peer, table in [("pbspark", 10, pbsparks, events), ("Spark's from_protobuf", 1, sparks, many)]
    ]


def by_window(impressions: DataFrame, actions: DataFrame) -> DataFrame:
    days = impressions.withColumn("as_of_date", F.to_date("dt")).where(
        F.col("as_of_date") > F.lit("2025-08-01").cast("date")
    )
    earlier = (F.to_date("at") < F.col("as_of_date")) & (F.to_date("at") >= F.date_sub("as_of_date", 365))
    keys = ["customer_id", "as_of_date"]
    latest_first = Window.partitionBy(*keys).orderBy(F.desc("at"), F.desc("type"), F.desc("item"))
    ranked = (
        days.select(*keys)
        .distinct()
        .join(actions, "customer_id")
        .where(earlier)
        .withColumn("rank", F.row_number().over(latest_first))
    )
    lists = (
        ranked.where(F.col("rank") <= MAX_ACTIONS)
        .groupBy(*keys)
        .agg(F.sort_array(F.collect_list(F.struct("rank", "item", "type"))).alias("all"))
    )

    def padded(name: str) -> Any:
        zeros = F.array_repeat(F.lit(0), MAX_ACTIONS)
        return F.slice(F.concat(F.coalesce(f"all.{name}", zeros), zeros), 1, MAX_ACTIONS)

    return days.join(lists, keys, "left").select(
        *keys, "ranking_id", "impressions", padded("item").alias("actions"), padded("type").alias("action_types")
    )


def race_histories(spark: SparkSession) -> list[dict[str, Any]]:
    impressions, clicks, atc = (spark.read.parquet(f"shop/{name}") for name in ["impressions", "clicks", "atc"])
    actions = clicks.selectExpr("customer_id", "item_id AS item", "1 AS type", "click_time AS at").union(
        atc.selectExpr("customer_id", "config_id AS item", "2 AS type", "occurred_at AS at")
    )

    def own(table: DataFrame) -> DataFrame:
        return ours.build_training_inputs(table, clicks, atc, max_actions=MAX_ACTIONS)

    def total(table: DataFrame) -> Any:
        return table.selectExpr("count(*)", "sum(actions[0])").first()

    few = impressions.where("customer_id <= 50")
    assert total(own(few))[0] == total(by_window(few, actions))[0]
    store = spark.sparkContext._jsc.sc().statusStore()

    def shuffled() -> int:
        executors = store.executorList(True)
        return sum(executors.apply(index).totalShuffleWrite() for index in range(executors.size()))

    mine, before = seconds(own, impressions), shuffled()
    own(impressions).write.format("noop").mode("overwrite").save()
    race = {
        "name": "histories, beside a window and collect_list",
        "target": 3,
        "ours": mine,
        "shuffledBytes": shuffled() - before,
    }
    return [
        {
            **race,
            "rows": actions.count() + impressions.count(),
            "theirs": seconds(lambda table: by_window(table, actions), impressions),
        }
    ]


if __name__ == "__main__":
    settings = {"spark.executorEnv.PYTHONPATH": os.environ["PYTHONPATH"], "spark.executor.memory": "3g"}
    session = SparkSession.builder.master(os.environ["SPARK_MASTER"]).config(map={**settings}).getOrCreate()
    # The peer of the logs lowers the size of all later batches, so it goes last.
    descriptors = without_maps(Path(sys.argv[1]).read_bytes())
    races = race_protobuf(session, descriptors) + race_histories(session) + race_logs(session)
    Path("races.json").write_text(json.dumps(races))
