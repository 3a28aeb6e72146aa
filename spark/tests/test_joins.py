"""The jobs that shuffle."""

import datetime as dt
import json
import os

import pyarrow.parquet as pq
import pytest
from featureloop_spark import (
    FeatureloopError,
    OnlineFeatureStorePyClient,
    _submit,
    build_histories,
    build_training_examples,
    build_training_inputs,
    compare,
    consistency,
    union_actions,
)

NINE = dt.datetime(2025, 8, 15, 9, tzinfo=dt.timezone.utc)
AGE = {
    "entity-label": "user",
    "feature-group-label": "g",
    "feature-label": "age",
    "source-data-column": "age",
    "default-value": "0",
    "data-type": "DataTypeInt32",
}
METADATA = {
    "keys": {"user": ["id"]},
    "data": [{"storage-provider": "TABLE", "base-path": [{"source-base-path": "db.users", "data-paths": [AGE]}]}],
}


def in_order(rows):
    return sorted(rows, key=lambda row: row["ranking_id"])


def test_histories_equal_those_of_one_machine_in_one_step_and_in_three(spark, one_machine, tmp_path):
    one_machine("mock history --format parquet --batch-size 400")
    one_machine("history --max-actions 9 --train-days 3 --no-run-folder -o out")
    expected = [
        {**row, "as_of_date": dt.date.fromisoformat(row["as_of_date"])}
        for row in pq.read_table(tmp_path / "out").to_pylist()
    ]
    impressions, *actions = (
        spark.read.parquet(str(tmp_path / "data" / name)) for name in ["impressions", "clicks", "atc", "orders"]
    )

    whole = build_training_inputs(impressions, *actions, max_actions=9, train_days=3)
    assert in_order(row.asDict(recursive=True) for row in whole.collect()) == in_order(expected)
    histories = build_histories(union_actions(*actions), impressions, max_actions=9, train_days=3)
    staged = build_training_examples(histories, impressions, train_days=3)
    assert in_order(row.asDict(recursive=True) for row in staged.collect()) == in_order(expected)


def test_a_bad_row_fails_the_call_itself(spark):
    impressions = spark.createDataFrame(
        [("never", "r", 1, "[]")], "dt string, ranking_id string, customer_id long, impressions string"
    )
    with pytest.raises(FeatureloopError, match=r"^\[INVALID_INPUT\] impressions \(partition \d\), row 1") as raised:
        build_training_inputs(impressions)
    assert raised.value.place["column"] == "dt"


def test_compare_pairs_numbers_with_their_text(spark):
    logged = spark.range(1000).selectExpr("id", "id / 2 AS ctr")
    backfilled = spark.range(10, 1000).selectExpr("string(id) AS id", "id / 2 + int(id % 10 = 0) AS ctr")
    summary = compare(logged, backfilled, ["id"])
    assert summary["rows"]["loggedWithoutPartner"] == 10
    assert summary["features"]["ctr"]["mismatch"] == 0.099


def test_consistency_takes_dataframes_as_sources(spark, tmp_path):
    events = spark.createDataFrame(
        [(1, NINE, 30), (1, NINE + dt.timedelta(hours=2), 31)], "id long, ts timestamp, age long"
    )
    logs = spark.createDataFrame([(1, NINE + dt.timedelta(hours=hours), 30) for hours in [1, 3]], events.schema)
    join = {"name": "j", "groups": [{"name": "g", "source": events, "keys": ["id"], "time": "ts", "columns": ["age"]}]}
    assert consistency(join, logs, str(tmp_path))["features"]["age"]["mismatch"] == 0.5
    assert sorted(pq.read_table(tmp_path / "j_comparison")["age_backfilled"].to_pylist()) == [30, 31]


def test_a_table_and_a_stream_give_the_messages_of_one_machine(spark, one_machine, tmp_path):
    users = spark.createDataFrame([(1, 30), (2, None), (3, 50)], "id long, age long")
    users.write.parquet(str(tmp_path / "users"))
    (tmp_path / "m.json").write_text(json.dumps(METADATA))
    one_machine("push --metadata m.json --table db.users=users --intra-batch-size 1 -o m.parquet")
    expected = sorted(pq.read_table(tmp_path / "m.parquet")["value"].to_pylist())

    client, servers = OnlineFeatureStorePyClient(metadata=METADATA), os.environ["KAFKA_SERVERS"]
    assert (
        sorted(row.value for row in client.generate_df_with_protobuf_messages(users.union(users), 1).collect())
        == expected
    )
    stream = client.generate_df_with_protobuf_messages(
        spark.readStream.schema(users.schema).parquet(str(tmp_path / "users")), 1
    )
    query = client.write_protobuf_df_to_kafka(
        stream, servers, "streamed", {"checkpointLocation": tmp_path / "at"}, rate_limit=100
    )
    query.processAllAvailable()
    query.stop()
    records = spark.read.format("kafka").options(subscribe="streamed", **{"kafka.bootstrap.servers": servers}).load()
    assert sorted((row.key, row.value) for row in records.collect()) == list(
        zip([b"1", b"2", b"3"], expected, strict=True)
    )


def test_details_have_the_shape_that_callers_unpack():
    client = OnlineFeatureStorePyClient(metadata=METADATA)
    sources, defaults, keys = client.get_features_details()
    assert sources == [["db.users", "TABLE", [("age", "users___g___age")]]]
    assert (defaults, keys) == ({"users___g___age": "0"}, ["id"])
    assert client.get_offline_col_to_datatype_map() == {"users___g___age": "DataTypeInt32"}


def test_a_table_comes_from_the_catalog_at_its_latest_partition(spark):
    spark.sql("CREATE DATABASE db")
    users = spark.createDataFrame(
        [(1, 1, "2025-08-14"), (2, 2, "2025-08-15"), (3, None, "2025-08-15")], "id long, age long, process_date string"
    )
    users.write.partitionBy("process_date").saveAsTable("db.users")
    feature = {
        "group": "g",
        "label": "age",
        "dataType": "DataTypeInt32",
        "default": "0",
        "source": 0,
        "columns": ["age"],
        "joinedName": "age",
    }
    options = {
        "entities": [{"label": "user", "keys": ["id"], "features": [feature]}],
        "sources": [{"name": "db.users", "partitionColumn": "process_date"}],
        "inCatalog": ["0"],
        "intraBatchSize": 20,
        "product": "summary",
        "dryRun": True,
    }
    summary = _submit.run(spark, {"name": "push", "inputs": [], "options": options}, None)
    assert (summary["partitions"], summary["entities"], summary["features"][0]["defaults"]) == (["2025-08-15"], 2, 1)
