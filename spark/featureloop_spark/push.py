"""Feature tables to the online store's messages, and those to Kafka."""

import json
import os
import time
import urllib.parse
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pyarrow as pa
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.streaming.query import StreamingQuery

from . import _http, _shuffle, _staging, _tasks
from ._native import Input, Job, Json, camel_case
from ._staging import Table
from ._tasks import Batches
from .errors import failure

_REQUEST_SIZE = "kafka.max.request.size"
_DEFAULT_REQUEST_SIZE = 1 << 20


class OnlineFeatureStorePyClient:
    """Pushes the features that a job owns. `metadata` is the service's answer, in place of a request to it."""

    def __init__(
        self,
        features_metadata_source_url: str | None = None,
        job_id: str | None = None,
        job_token: str | None = None,
        fgs_to_consider: Sequence[str] = (),
        *,
        metadata: Mapping[str, Any] | None = None,
    ) -> None:
        answer = metadata or _fetch_metadata(
            features_metadata_source_url or "", job_id, job_token or os.environ.get("JOB_TOKEN")
        )
        self._details: Json = Job("push.details", {"metadata": answer, "groups": fgs_to_consider}).run()

    def get_features_details(self, *, entity: str | None = None) -> tuple[list[list[Any]], dict[str, str], list[str]]:
        """The sources, as `[path, provider, [(column, joined column)]]`; each joined column's default; and the keys."""
        label, features = self._features_of(entity)
        columns: dict[tuple[str, str], list[tuple[str, str]]] = {}
        for each in features:
            columns.setdefault((each["source"], each["provider"]), []).append((each["sourceColumn"], each["column"]))
        defaults = {each["column"]: each["defaultValue"] for each in features}
        return [[*source, pairs] for source, pairs in columns.items()], defaults, list(self._details["keys"][label])

    def get_offline_col_to_datatype_map(self) -> dict[str, str]:
        return {each["column"]: each["type"] for each in self._details["features"]}

    def generate_df_with_protobuf_messages(
        self, df: DataFrame, intra_batch_size: int = 20, *, entity: str | None = None, **options: Any
    ) -> DataFrame:
        """One entity's joined rows, as the columns `value` and `intra_batch_id`. A stream goes batch by batch."""
        label, details = self._features_of(entity)
        features = [
            {
                "group": each["group"],
                "label": each["feature"],
                "dataType": each["type"],
                "default": each["defaultValue"],
                "source": 0,
                "columns": [each["column"], each["sourceColumn"]],
                "joinedName": each["column"],
            }
            for each in details
        ]
        job = Job("push", camel_case(options)).using(
            entities=[{"label": label, "keys": self._details["keys"][label], "features": features}],
            sources=[{"name": "the DataFrame"}],
            intraBatchSize=intra_batch_size,
            product="messages",
        )
        if df.isStreaming:
            return _tasks.map_rows(df, job.using(isStream=True).on_cluster(), "0")
        return _shuffle.scatter(df.sparkSession, job, {"0": df}).rows()

    def write_protobuf_df_to_kafka(self, df: DataFrame, *arguments: Any, **options: Any) -> StreamingQuery | None:
        return write_protobuf_df_to_kafka(df, *arguments, **options)

    def _features_of(self, entity: str | None) -> tuple[str, list[Json]]:
        labels = [label for label in self._details["keys"] if entity in (None, label)]
        if len(labels) != 1:
            hint = f"Pass entity as one of {', '.join(self._details['keys'])}."
            raise failure("INVALID_OPTION", "one of the job's entities must be chosen", hint)
        return labels[0], [each for each in self._details["features"] if each["entity"] == labels[0]]


def _fetch_metadata(url: str, job_id: str | None, token: str | None) -> Any:
    if not job_id or not token:
        raise failure("INVALID_OPTION", "the job's id or its token is missing")
    failed = f"cannot get the job {json.dumps(job_id)}"
    query = urllib.parse.urlencode({"jobId": job_id, "jobToken": token})
    # A server may repeat the request, and so the token, in its answer. So nothing of that is shown.
    try:
        status, body = _http.request("POST", f"{url}{'&' if '?' in url else '?'}{query}")
        if status == 200:
            return json.loads(body)
        why = f"the answer has status {status}"
    except OSError as cause:
        why = str(cause)
    except ValueError:
        why = "the answer is not JSON"
    raise failure("METADATA_FETCH_FAILED", f"{failed}: {why}", "Check the URL, and the job's id and token.")


def write_protobuf_df_to_kafka(
    df: DataFrame,
    kafka_bootstrap_servers: str,
    kafka_topic: str,
    additional_options: Mapping[str, Any] | None = None,
    kafka_num_batches: int | None = None,
    *,
    rate_limit: float | None = None,
) -> StreamingQuery | None:
    """Sends messages through Spark's Kafka connector, at least once. A stream gives its query.

    `kafka_num_batches` is the most tasks that write at once, and `rate_limit` the most entities a second of them all.
    """
    settings = {name: str(value) for name, value in (additional_options or {}).items()}
    settings |= {"kafka.bootstrap.servers": kafka_bootstrap_servers, "topic": kafka_topic}
    records = _tasks.map_rows(df.select("value"), Job("push.records", {"maxRequestSize": _request_size(settings)}))
    writers = kafka_num_batches or (1 if rate_limit else None)
    records = records.repartition(writers) if writers else records
    if rate_limit and writers:
        records = records.mapInArrow(lambda batches: _paced(batches, rate_limit / writers), records.schema)
    try:
        if df.isStreaming:
            return records.select("key", "value").writeStream.format("kafka").options(**settings).start()
        records.select("key", "value").write.format("kafka").options(**settings).save()
    except AnalysisException as cause:
        if "Failed to find data source" not in str(cause):
            raise
        hint = "Add org.apache.spark:spark-sql-kafka-0-10, of your Spark's versions, to spark.jars.packages."
        raise failure("KAFKA_FAILED", "this Spark has no Kafka connector", hint) from None
    return None


def _request_size(settings: Mapping[str, Any]) -> int:
    return int(settings.get(_REQUEST_SIZE, _DEFAULT_REQUEST_SIZE))


def _paced(batches: Iterable[pa.RecordBatch], rate: float) -> Batches:
    due = time.monotonic()
    for batch in batches:
        # A tenth of a second's worth at a time.
        step = max(1, int(rate / 10 * batch.num_rows / sum(batch["entities"].to_pylist())))
        for piece in (batch.slice(start, step) for start in range(0, batch.num_rows, step)):
            time.sleep(max(0, due - time.monotonic()))
            due = max(due, time.monotonic()) + sum(piece["entities"].to_pylist()) / rate
            yield piece


def run_push(spark: SparkSession, job: Job, given: Mapping[str, Table]) -> Json:
    """Every entity's messages are made and checked before the first is sent."""
    catalog = {
        name: spark.table(job.options["sources"][int(name)]["name"]) for name in job.options.get("inCatalog", [])
    }
    specs = [
        {**spec, "partitions": _partitions(catalog.get(str(at)), spec)}
        for at, spec in enumerate(job.options["sources"])
    ]
    with _staging.listed(job.using(sources=specs), {**given, **catalog}) as listing:
        if job.options["product"] == "check":
            return {}
        for name, table in catalog.items():
            if (chosen := listing.found[int(name)]) is not None:
                listing.sources[name] = table.where(table[specs[int(name)]["partitionColumn"]].cast("string") == chosen)
        snapshot = job.using(output=job.options.get("saveSnapshot"), outputFormat=None, quarantine=None)
        with _staging.listed(snapshot.step("proto.list"), {}) as snapshots:
            summary = _push_listed(
                spark, job.using(sources=[{"name": spec["name"]} for spec in specs]), listing, snapshots
            )
            if snapshots.staging and not job.options.get("dryRun"):
                _staging.finish_table(snapshot, summary["snapshots"], [])
    return {**summary, "partitions": listing.found}


def _partitions(table: DataFrame | None, spec: Json) -> list[str | None] | None:
    if table is None or spec.get("partitionColumn") not in table.columns:
        return None
    return [row[0] for row in table.select(F.col(spec["partitionColumn"]).cast("string")).distinct().collect()]


def _push_listed(spark: SparkSession, job: Job, listing: _staging.Listing, snapshots: _staging.Listing) -> Json:
    staging, part_format = listing.staging, listing.part_format
    snapshot_staging, snapshot_format = snapshots.staging, snapshots.part_format

    def work(own: Job, inputs: list[Input]) -> Batches:
        snapshot = snapshot_staging and f"{snapshot_staging}/{_tasks.unique_name()}/"
        own = own.using(saveSnapshot=snapshot, snapshotFormat=snapshot_format)
        part = staging and f"{staging}/{_tasks.unique_name()}/"
        return _tasks.run_for_note(
            own.using(output=part, outputFormat=part_format), inputs, part=part, snapshot=snapshot
        )

    entities, notes = [], []
    try:
        for entity in job.options["entities"]:
            names = [*dict.fromkeys(str(feature["source"]) for feature in entity["features"]), "changedSince"]
            sources = {name: listing.sources[name] for name in names if name in listing.sources}
            own = _staging.quarantining_in(job.using(entities=[entity]), staging)
            entities.append(_shuffle.scatter(spark, own, sources))
            notes.append(
                _tasks.collect_notes(entities[-1].gather(work))
                or [entities[-1].job.using(dryRun=True, output=None, product="summary").run(entities[-1].stubs())]
            )
        summary = _summary_of(notes, [each.notes for each in entities])
        if not job.options.get("dryRun"):
            if staging:
                summary |= {
                    name: value
                    for name, value in _staging.finish_table(job, summary["parts"], summary["quarantines"]).items()
                    if name == "quarantine"
                }
            elif summary["quarantined"]:
                summary["quarantine"] = job.options["quarantine"]
            if target := job.options.get("kafkaTarget"):
                for each in entities:
                    each.job = each.job.using(product="messages", output=None, saveSnapshot=None)
                    write_protobuf_df_to_kafka(each.rows(), **target)
    finally:
        for each in entities:
            each.release()
    return summary


def _summary_of(gathered: list[list[Json]], scattered: list[Json]) -> Json:
    """Each has an item for each entity."""
    sums, notes = [_tasks.added(each) for each in gathered], [note for each in gathered for note in each]
    inputs = [counts for each in scattered for name, counts in each["inputs"].items() if name != "changedSince"]
    return {
        **{
            name: sum(each[name] for each in sums)
            for name in ["entities", "unchanged", "withheld", "messages", "bytes", "rows"]
        },
        **{name: sum(counts[name] for counts in inputs) for name in ["rowsIn", "quarantined"]},
        "features": [feature for each in sums for feature in each["features"]],
        "warnings": list(dict.fromkeys(warning for note in notes for warning in note["warnings"])),
        "parts": [note["part"] for note in notes if note.get("part")],
        "snapshots": [note["snapshot"] for note in notes if note.get("snapshot")],
        "quarantines": [path for counts in inputs for path in counts["quarantines"]],
    }
