"""Runs a job in Spark's tasks, on each one's share of a source."""

import contextlib
import json
import os
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa
from pyspark import TaskContext
from pyspark.sql import DataFrame, SparkSession

from ._native import Input, Job, Json
from ._types import arrow_schema, empty_batch, for_spark, from_spark, spark_schema
from .errors import FeatureloopError, failure

Batches = Iterator[pa.RecordBatch]

# A DataFrame, or files from a job's listing.
Source = DataFrame | list[Json]

# What a step hands on: `shard`, `input` and `stub` say what the bytes are, and `task` and `number` keep them in order.
PARCELS = "shard int, input string, stub long, bytes binary, task long, number long"
NOTE = "note"

_SHARE_BYTES = 128 << 20
_CHUNK_BYTES = 64 << 20


def context() -> TaskContext:
    task = TaskContext.get()
    assert task is not None
    return task


def in_task(job: Job) -> Job:
    return job.using(threads=job.options.get("threads") or context().cpus())


def unique_name() -> str:
    """Two attempts of one task must not write to one place."""
    return f"{context().partitionId():05}-{uuid.uuid4().hex[:12]}"


@contextlib.contextmanager
def without_trace() -> Iterator[None]:
    """Leaves a failure's message at the top of what Spark reports. The worker ends with its task."""
    try:
        yield
    except FeatureloopError:
        sys.tracebacklimit = 0
        raise


def scratch(job: Job) -> "tempfile.TemporaryDirectory[str]":
    folder = job.options.get("spillDir") or os.environ.get("SPARK_LOCAL_DIRS", "").split(",")[0]
    return tempfile.TemporaryDirectory(prefix="featureloop-", dir=folder or None)


def empty_input(frame: DataFrame, table: str = "") -> Input:
    return Input(table or "the DataFrame", table, [empty_batch(arrow_schema(frame.schema))])


def chunks(batches: Batches, schema: pa.Schema, table: str, most_bytes: int) -> Iterator[Input]:
    """A partition's rows, as inputs whose names say where they start."""
    held: list[pa.RecordBatch] = []
    first, size = 1, 0

    def take() -> Input:
        start = f", from row {first}" if first > 1 else ""
        return Input(f"{table or 'the DataFrame'} (partition {context().partitionId()}{start})", table, held)

    for batch in batches:
        held.append(from_spark(batch, schema))
        size += batch.get_total_buffer_size()
        if size >= most_bytes:
            yield take()
            held, first, size = [], first + sum(each.num_rows for each in held), 0
    if held:
        yield take()


def with_own_quarantine(job: Job) -> Job:
    """In a task, the option names a folder, in which each chunk of rows gets a file of its own."""
    folder = job.options.get("quarantine")
    return job if folder is None else job.using(quarantine=f"{folder}/part-{unique_name()}.jsonl")


def require_quarantine(job: Job) -> None:
    if (
        job.options.get("onError") == "quarantine"
        and job.options.get("quarantine") is None
        and not job.options.get("dryRun")
    ):
        hint = "Pass quarantine=FOLDER, which all executors can reach."
        raise failure("INVALID_OPTION", "the bad records have nowhere to go", hint)


def map_rows(
    frame: DataFrame,
    job: Job,
    table: str = "",
    schema: pa.Schema | None = None,
    stubs: Sequence[Input] = (),
    is_checked: bool = False,
) -> DataFrame:
    """A job that needs no shuffle, a batch at a time, so also of a stream. A scatter may have checked its rows."""
    if not is_checked:
        require_quarantine(job)
    own, output = arrow_schema(frame.schema), schema or job.schema([empty_input(frame, table)])

    def task(batches: Iterable[pa.RecordBatch]) -> Batches:
        with without_trace(), scratch(job) as folder:
            for chunk in chunks(iter(batches), own, table, 0):
                results = with_own_quarantine(in_task(job.using(quarantine=folder) if is_checked else job)).batches(
                    [*stubs, chunk], warn
                )
                yield from (for_spark(batch) for batch in results if batch.num_rows > 0)

    return frame.mapInArrow(task, spark_schema(output))


def warn(summary: Json) -> None:
    for message in summary.get("warnings", []):
        warnings.warn(message, stacklevel=2)


def shares(files: list[Json], parallelism: int) -> list[list[Input]]:
    """Neighbouring files, in shares of about one size."""
    most = min(_SHARE_BYTES, sum(file["size"] for file in files) // parallelism + 1)
    groups: list[list[Json]] = []
    size = most
    for file in files:
        # An empty file is no share by itself.
        if size >= most and (file["size"] > 0 or not groups):
            groups.append([])
            size = 0
        groups[-1].append(file)
        size += file["size"]
    return [_inputs_of(group) for group in groups]


def _inputs_of(files: list[Json]) -> list[Input]:
    inputs: list[Input] = []
    names: list[str] = []
    for file in files:
        if file["table"] is None:
            inputs.append(Input(file["name"], file["input"]))
            continue
        if not inputs or inputs[-1].name != file["table"]:
            names = []
            inputs.append(Input(file["table"], file["input"], files=names))
        names.append(file["name"])
    return inputs


def parallelism(spark: SparkSession) -> int:
    return max(2, spark.sparkContext.defaultParallelism)


def map_shares(
    spark: SparkSession, source: Source, table: str, work: Callable[[list[Input]], Batches], first_task: int = 0
) -> DataFrame:
    """The parcels that `work` makes of each share. It names tasks from `first_task` on."""
    if not isinstance(source, list):
        schema = arrow_schema(source.schema)
        return map_parcels(
            source, lambda rows: _each(work, ([one] for one in chunks(rows, schema, table, _CHUNK_BYTES))), first_task
        )
    groups = shares(source, parallelism(spark))
    numbers = spark.range(0, len(groups), 1, max(1, len(groups)))
    return map_parcels(
        numbers, lambda rows: _each(work, (groups[at] for row in rows for at in row[0].to_pylist())), first_task
    )


def _each(work: Callable[[list[Input]], Batches], groups: Iterable[list[Input]]) -> Batches:
    for inputs in groups:
        yield from work(inputs)


def map_parcels(frame: DataFrame, work: Callable[[Batches], Batches], first_task: int = 0) -> DataFrame:
    """Bad input becomes a note, since another attempt would not mend it. Any other failure is Spark's to retry."""

    def guarded(batches: Batches) -> Batches:
        try:
            yield from work(batches)
        except FeatureloopError as error:
            if error.code == "IO":
                raise
            yield note({"failure": error.details, "message": error.message})

    def task(batches: Iterable[pa.RecordBatch]) -> Batches:
        count, number = 0, first_task + context().partitionId()
        with without_trace():
            for batch in (batch for batch in guarded(iter(batches)) if batch.num_rows > 0):
                order = [pa.repeat(number, batch.num_rows), pa.array(range(count, count + batch.num_rows), pa.int64())]
                yield pa.RecordBatch.from_arrays(batch.columns + order, [*batch.schema.names, "task", "number"])
                count += batch.num_rows

    return frame.mapInArrow(task, PARCELS)


def note(content: Any) -> pa.RecordBatch:
    columns = [pa.array([0], pa.int32()), pa.array([NOTE]), pa.array([0]), pa.array([json.dumps(content).encode()])]
    return pa.RecordBatch.from_arrays(columns, ["shard", "input", "stub", "bytes"])


def run_for_note(job: Job, inputs: Sequence[Input], **more: Any) -> Batches:
    """The job's parcels, if it makes any, and then its summary as a note."""
    summaries: list[Json] = []
    yield from in_task(job).batches(inputs, summaries.append)
    yield note({**summaries[0], **more})


def read_notes(rows: Iterable[Any]) -> list[Json]:
    """In the order of the input. Raises the first failure among them."""
    notes = [json.loads(row.bytes) for row in sorted(rows, key=lambda row: (row.task, row.number))]
    for each in notes:
        if "failure" in each:
            raise FeatureloopError(each["message"], each["failure"])
    return notes


def collect_notes(parcels: DataFrame) -> list[Json]:
    return read_notes(parcels.where(parcels["input"] == NOTE).collect())


def added(summaries: Sequence[Any]) -> Any:
    """The sum of summaries of one shape: their numbers add up, and the first stands for all in the rest."""
    first = summaries[0]
    if isinstance(first, dict):
        return {name: added([each[name] for each in summaries if name in each]) for name in first}
    if isinstance(first, list) and first and isinstance(first[0], dict):
        return [added(items) for items in zip(*summaries, strict=False)]
    return sum(summaries) if isinstance(first, int | float) and not isinstance(first, bool) else first
