"""Inference logs to tables."""

import dataclasses
import enum
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame, SparkSession, types
from pyspark.sql import functions as F

from . import _staging, _tasks
from ._native import Input, Job, Json, camel_case
from ._tasks import Source
from .errors import FeatureloopError, failure
from .registry import FeatureInfo, get_feature_schema, is_unknown_schema

Schema = Sequence[FeatureInfo | tuple[str, str]]


class Format(enum.Enum):
    PROTO = "proto"
    ARROW = "arrow"
    PARQUET = "parquet"


@dataclasses.dataclass(frozen=True)
class DecodedMPLog:
    """What a log's envelope says."""

    user_id: str
    tracking_id: str
    model_proxy_config_id: str
    parent_entity: list[str]
    compression_enabled: bool
    version: int
    format_type: int


def get_mplog_metadata(log_data: bytes, decompress: bool = True) -> DecodedMPLog:
    """Reads a log's envelope, which needs no schema."""
    found = Job("decode.envelope", {"decompress": decompress}).run([Input("the log", content=bytes(log_data))])
    names = ["userId", "trackingId", "modelProxyId", "parentEntities", "compressionEnabled", "version", "formatType"]
    return DecodedMPLog(*(found[name] for name in names))


def decode_mplog(
    log_data: bytes,
    model_proxy_id: str,
    version: int,
    spark: SparkSession,
    format_type: Format | None = None,
    inference_host: str | None = None,
    decompress: bool = True,
    schema: Schema | None = None,
    needed_columns: Collection[str] | None = None,
    **options: Any,
) -> DataFrame:
    """One log, as a row for each entity."""
    decoded = decode_mplog_dataframe(
        spark.createDataFrame([(bytes(log_data),)], "features binary").coalesce(1),
        inference_host=inference_host,
        decompress=decompress,
        schema=schema,
        needed_columns=needed_columns,
        model_proxy_id=model_proxy_id,
        version=version,
        format=format_type and format_type.value,
        **options,
    )
    is_wrapped = Job("inspect", {"decompress": decompress}).run([Input("the log", content=bytes(log_data))])[
        "wrappedLogs"
    ]
    return decoded if is_wrapped else decoded.drop("created_at")


def decode_mplog_dataframe(
    df: DataFrame,
    spark: SparkSession | None = None,
    inference_host: str | None = None,
    decompress: bool = True,
    features_column: str = "features",
    metadata_column: str | None = None,
    mp_config_id_column: str | None = None,
    num_partitions: int | None = None,
    max_records_per_batch: int | None = None,
    needed_columns: Collection[str] | None = None,
    *,
    schema: Schema | None = None,
    models: Sequence[tuple[str, int]] | None = None,
    headers: Mapping[str, str] | None = None,
    **options: Any,
) -> DataFrame:
    """A log table, or a binary column of whole logs, as a row for each entity.

    `schema` is one for all logs. Without it, the driver fetches those of `models`, or of all that `df` has. A stream
    needs one of the two.
    """
    if max_records_per_batch:
        df.sparkSession.conf.set("spark.sql.execution.arrow.maxRecordsPerBatch", max_records_per_batch)
    names = {"featuresColumn": features_column, "metadataColumn": metadata_column, "modelColumn": mp_config_id_column}
    picked = None if needed_columns is None else list(needed_columns)
    job = Job("decode", {**camel_case(options), **names, "decompress": decompress, "features": picked})

    def fetch(sighting: Json) -> Json:
        try:
            found = schema or get_feature_schema(
                sighting["modelProxyId"], sighting["version"], inference_host, None, headers
            )
        except FeatureloopError as error:
            if is_unknown_schema(error) and job.options.get("onError") == "quarantine":
                return {"missing": error.reason}
            raise
        return {"features": [each if isinstance(each, tuple) else (each.name, each.feature_type) for each in found]}

    has_whole_logs = any(field.name == features_column and field.dataType == types.BinaryType() for field in df.schema)
    census: Json = {"wrappedLogs": int(has_whole_logs)}
    if schema is not None or models is not None:
        census["models"] = [{"modelProxyId": model, "version": version} for model, version in models or [("", 0)]]
    elif df.isStreaming:
        raise failure("INVALID_OPTION", "a stream's columns must be known before it starts", "Pass schema or models.")
    else:
        census = take_census(df.sparkSession, job, df if has_whole_logs else _one_of_each_kind(df, job))
    expecting = with_schemas(job, census, lambda sightings: [fetch(each) for each in sightings])
    columns = expecting.schema([_tasks.empty_input(df)])
    if schema is not None and models is None:
        # Any model may come, and all have the same columns.
        only, kept = fetch(census["models"][0]), [name for name in ["created_at"] if name in columns.names]
        expecting = Job(
            "decode", job.using(keep=[*kept, *job.options.get("keep", [])]).options, lambda asked: [only] * len(asked)
        )
        columns = expecting.using(expected={"models": [["", 0]], "hasWrappedLogs": False}).schema(
            [_tasks.empty_input(df)]
        )
    return _tasks.map_rows(df.repartition(num_partitions) if num_partitions else df, expecting, schema=columns)


def _one_of_each_kind(table: DataFrame, job: Job) -> DataFrame:
    """The schemas of a log table show without its features, which are nearly all of its bytes."""
    wanted = {
        (job.options["metadataColumn"] or "metadata").lower(),
        (job.options["modelColumn"] or "mp_config_id").lower(),
    }
    kinds = table.select(*(table[name] for name in table.columns if name.lower() in wanted)).distinct()
    return kinds.withColumn(job.options["featuresColumn"], F.lit("[]"))


def take_census(spark: SparkSession, job: Job, source: Source) -> Json:
    inspect = Job("inspect", {**job.options, "output": None, "keep": None})
    return merged_census(
        _tasks.collect_notes(_tasks.map_shares(spark, source, "", lambda inputs: _tasks.run_for_note(inspect, inputs)))
    )


def merged_census(censuses: list[Json]) -> Json:
    by_model: dict[tuple[str, int], Json] = {}
    for count in (count for census in censuses for count in census["models"]):
        known = by_model.setdefault((count["modelProxyId"], count["version"]), {**count, "logs": 0, "entities": 0})
        known.update({name: known[name] + count[name] for name in ["logs", "entities"]})
        known["formats"] = list(dict.fromkeys(known["formats"] + count["formats"]))
    counts = {name: sum(census[name] for census in censuses) for name in ["logs", "compressedLogs", "wrappedLogs"]}
    return {**counts, "models": list(by_model.values())}


def with_schemas(job: Job, census: Json, fetch: Callable[[list[Json]], list[Json]]) -> Job:
    """Fetches the schemas once, for all tasks."""
    models, answers = [(each["modelProxyId"], each["version"]) for each in census["models"]], fetch(census["models"])
    expected = {"models": models, "hasWrappedLogs": census["wrappedLogs"] > 0}
    return Job("decode", {**job.options, "expected": expected}, lambda _: answers)


def decode_files(spark: SparkSession, job: Job, tables: Mapping[str, _staging.Table]) -> Json:
    assert job.answer is not None
    with _staging.listed(job, tables) as listing:
        expecting = with_schemas(job, take_census(spark, Job(job.name, job.options), listing.sources[""]), job.answer)
        summary, notes = _staging.map_files(spark, expecting, listing)
    return {
        **summary,
        "columns": max(note["columns"] for note in notes),
        "input": merged_census([note["input"] for note in notes]),
    }
