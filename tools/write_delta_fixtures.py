"""Writes the Delta tables in `__test__/fixtures/delta`, with two real writers.

It needs `deltalake`, `pyarrow`, and `delta-spark` with its PySpark. `--jars DIR` replaces the download of Delta's jars.
"""

import argparse
import datetime as dt
import decimal
import shutil
from pathlib import Path

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake
from pyspark.sql import SparkSession

OUT = Path(__file__).parent.parent / "__test__/fixtures/delta"


def write_with_deltalake() -> None:
    # Versions 0 to 3 add a row each, 4 is a checkpoint's delete, and 5 adds a column. The log then starts at 4.
    table = OUT / "checkpointed"
    for key in range(4):
        write_deltalake(table, pa.table({"id": [key], "name": [f"n{key}"]}), mode="append")
    DeltaTable(table).delete("id = 1")
    DeltaTable(table).create_checkpoint()
    write_deltalake(table, pa.table({"id": [4], "name": ["n4"], "score": [0.5]}), mode="append", schema_mode="merge")
    for version in range(4):
        (table / f"_delta_log/{version:020}.json").unlink()

    rows = {
        "id": [1, 2, 3, 4],
        "code": ["007", "a b+%ü/=", None, "007"],
        "ts": [dt.date(2025, 8, 14), dt.date(2025, 8, 15), dt.date(2025, 8, 15), dt.date(2025, 8, 16)],
        "age": [10, 20, 30, 40],
    }
    write_deltalake(OUT / "partitioned", pa.table(rows), partition_by=["ts", "code"])
    DeltaTable(OUT / "partitioned").delete("id = 4")

    at = dt.datetime(2025, 8, 15, 9, 30, 0, 123456, dt.timezone.utc)
    values = {"flag": [True], "small": pa.array([-3], pa.int8()), "at": [at], "price": [decimal.Decimal("1.50")]}
    write_deltalake(OUT / "typed-partitions", pa.table({"id": [1], **values}), partition_by=list(values))
    DeltaTable.create(OUT / "empty", pa.schema({"id": pa.int64(), "name": pa.string()}))


def write_with_spark(spark: SparkSession) -> None:
    def run(name: str, definition: str, *statements: str) -> None:
        table = f"delta.`{OUT / name}`"
        spark.sql(f"CREATE TABLE {table} {definition}")
        for statement in statements:
            spark.sql(statement.format(table))

    with_vectors = "(id INT) USING delta TBLPROPERTIES (delta.enableDeletionVectors = true)"
    run("deleted", with_vectors, "INSERT INTO {} SELECT * FROM range(1, 4, 1, 1)", "DELETE FROM {} WHERE id = 2")
    run(
        "many-deleted",
        with_vectors,
        "INSERT INTO {} SELECT id % 7 FROM range(0, 50000, 1, 1)",
        "DELETE FROM {} WHERE id IN (2, 5)",
    )
    for mode in ["name", "id"]:
        run(
            f"mapped-by-{mode}",
            "(id INT, old STRING, note STRING, day STRING, items ARRAY<STRUCT<a: INT>>,"
            " tags MAP<STRING, STRUCT<b: INT>>)"
            f" USING delta PARTITIONED BY (day) TBLPROPERTIES ('delta.columnMapping.mode' = '{mode}')",
            "INSERT INTO {} SELECT 1, 'x', 'dropped', 'd1', array(struct(7)), map('k', struct(8))",
            "ALTER TABLE {} RENAME COLUMN old TO `new name`",
            "ALTER TABLE {} RENAME COLUMN day TO ds",
            "ALTER TABLE {} RENAME COLUMN items.element.a TO size",
            "ALTER TABLE {} DROP COLUMN note",
            "ALTER TABLE {} ADD COLUMNS (note STRING, items.element.added INT)",
            "INSERT INTO {} SELECT 2, 'y', 'd2', array(struct(9, 10)), null, 'kept'",
        )
    run(
        "widened",
        "(n INT, at TIMESTAMP) USING delta"
        " TBLPROPERTIES (delta.enableTypeWidening = true, delta.checkpointPolicy = 'v2', delta.checkpointInterval = 2)",
        "INSERT INTO {} VALUES (1, TIMESTAMP '9999-12-31 00:00:00Z')",
        "ALTER TABLE {} ALTER COLUMN n TYPE BIGINT",
        "INSERT INTO {} VALUES (9007199254740993, null)",
    )
    run("variant", "(v VARIANT) USING delta", "INSERT INTO {} SELECT parse_json('1')")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jars")
    jars = parser.parse_args().jars
    settings = {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension",
        "spark.sql.catalog.spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        "spark.databricks.delta.snapshotPartitions": "1",
        "spark.driver.host": "127.0.0.1",
        "spark.ui.enabled": "false",
        **({"spark.jars": f"{jars}/*"} if jars else {"spark.jars.packages": "io.delta:delta-spark_2.13:4.0.1"}),
    }
    shutil.rmtree(OUT, ignore_errors=True)
    write_with_deltalake()
    write_with_spark(SparkSession.builder.master("local[1]").config(map={**settings}).getOrCreate())
    for checksum in OUT.rglob(".*.crc"):
        checksum.unlink()
    for commit in OUT.rglob("*.json"):
        commit.write_text(commit.read_text().replace(f"{OUT.as_uri()}/", ""))
