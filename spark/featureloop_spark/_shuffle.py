"""Rows that must meet by key: a scatter, a shuffle and a gather. `crates/pipeline/src/cluster` has the steps."""

import base64
import contextlib
import dataclasses
import functools
import itertools
import json
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import pyarrow as pa
from pyspark import StorageLevel
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from . import _tasks
from ._native import Input, Job, Json
from ._tasks import NOTE, Batches, Source
from ._types import for_spark, spark_schema

_EVERY_SHARD = -1
_SHARD_BYTES = 256 << 20
# How many partial results merge at each node of the tree.
_FAN_IN = 16


@dataclasses.dataclass
class Scattered:
    """The rows of all inputs, checked, and each with its shard."""

    # With the settled notes.
    job: Job
    parcels: DataFrame
    notes: Json
    shards: int

    def stubs(self) -> list[Input]:
        return _stubs(self.notes)

    def release(self) -> None:
        self.parcels.unpersist()

    def _by_shard(self) -> DataFrame:
        shard, rows = F.col("shard"), self.parcels.where(F.col("input") != NOTE)
        every = F.when(shard == _EVERY_SHARD, F.sequence(F.lit(0), F.lit(self.shards - 1))).otherwise(F.array(shard))
        return _grouped(rows.withColumn("shard", F.explode(every)), self.shards)

    def gather(self, work: Callable[[Job, list[Input]], Batches]) -> DataFrame:
        """The parcels that `work` makes of each shard."""
        job, notes = self.job, self.notes
        return _tasks.map_parcels(self._by_shard(), lambda parcels: _each_shard(parcels, job, notes, work))

    def rows(self) -> DataFrame:
        """The job's table. The scattered rows stay on the executors' disks for as long as the DataFrame is held."""
        job, notes = self.job, self.notes

        def task(parcels: Iterable[pa.RecordBatch]) -> Batches:
            with _tasks.without_trace():
                batches = _each_shard(iter(parcels), job, notes, lambda own, inputs: own.batches(inputs))
                yield from (for_spark(batch) for batch in batches if batch.num_rows > 0)

        summaries: list[Json] = []
        empty, *_ = job.batches(self.stubs(), summaries.append)
        _tasks.warn(summaries[0])
        frame = self._by_shard().mapInArrow(task, spark_schema(empty.schema))
        weakref.finalize(frame, _release_quietly, self.parcels).atexit = False
        return frame


def _release_quietly(parcels: DataFrame) -> None:
    # The session may have been stopped, which released them.
    with contextlib.suppress(Exception):
        parcels.unpersist()


def scatter(spark: SparkSession, job: Job, sources: Mapping[str, Source], shards: int | None = None) -> Scattered:
    """Reads all sources now, and raises their first fault. The job's `quarantine` is a folder."""
    _tasks.require_quarantine(job)
    shards = _count_shards(spark, job, sources) if shards is None else shards
    job = job.on_cluster(shards=shards).using(shufflePartitions=None)
    scattered = _scatter_once(spark, job, sources, shards)
    if scattered.notes["needsSecondScatter"]:
        scattered.release()
        scattered = _scatter_once(spark, job.on_cluster(notes=scattered.notes), sources, shards)
    return scattered


def _scatter_once(spark: SparkSession, job: Job, sources: Mapping[str, Source], shards: int) -> Scattered:
    step = job.step("scatter")

    def work(inputs: list[Input]) -> Batches:
        return _tasks.run_for_note(_tasks.with_own_quarantine(step), inputs)

    frames = (
        _tasks.map_shares(spark, source, name, work, at << 32) for at, (name, source) in enumerate(sources.items())
    )
    parcels = functools.reduce(DataFrame.union, frames, spark.createDataFrame([], _tasks.PARCELS).limit(0))
    parcels = parcels.persist(StorageLevel.DISK_ONLY)
    try:
        # A DataFrame with no rows still has columns.
        empty = [
            step.using(quarantine=None).run([_tasks.empty_input(each, name)])
            for name, each in sources.items()
            if not isinstance(each, list)
        ]
        notes = Job("cluster.settle", {"scattered": _tasks.collect_notes(parcels) + empty}).run()
    except BaseException:
        parcels.unpersist()
        raise
    return Scattered(job.using(quarantine=None).on_cluster(notes={**notes, "stubs": []}), parcels, notes, shards)


def _count_shards(spark: SparkSession, job: Job, sources: Mapping[str, Source]) -> int:
    if asked := job.options.get("shufflePartitions"):
        return int(asked)
    size = sum(
        sum(file["size"] for file in each) if isinstance(each, list) else _size_of(each) for each in sources.values()
    )
    return max(_tasks.parallelism(spark), size // _SHARD_BYTES + 1)


def _size_of(frame: DataFrame) -> int:
    """A partition is about what Spark reads in one task."""
    return frame.rdd.getNumPartitions() * _SHARD_BYTES // 2


def _grouped(parcels: DataFrame, partitions: int) -> DataFrame:
    # Hashing a few shards into as many partitions would leave some of those empty, and others with several.
    by_id = getattr(parcels, "repartitionById", None)
    shuffled = by_id(partitions, F.col("shard")) if by_id else parcels.repartition(3 * partitions, "shard")
    return shuffled.sortWithinPartitions("shard", "task", "number")


def _stubs(notes: Json) -> list[Input]:
    return [Input(stub["name"], stub["input"], content=base64.b64decode(stub["base64"])) for stub in notes["stubs"]]


def _rows_of(parcels: Batches) -> Iterator[tuple[int, str, int, Any]]:
    for batch in parcels:
        shards, inputs, stubs = (batch[name].to_pylist() for name in ["shard", "input", "stub"])
        yield from zip(shards, inputs, stubs, (cell.as_buffer() for cell in batch["bytes"]), strict=True)


def _each_shard(parcels: Batches, job: Job, notes: Json, work: Callable[[Job, list[Input]], Batches]) -> Batches:
    stubs = _stubs(notes)
    by_id = {(stub["input"], stub["id"]): own for stub, own in zip(notes["stubs"], stubs, strict=True)}
    for shard, rows in itertools.groupby(_rows_of(parcels), lambda row: row[0]):
        with _tasks.scratch(job) as folder:
            inputs = list(stubs)
            for key, run in itertools.groupby(rows, lambda row: row[1:3]):
                stub = by_id[key]
                inputs.append(Input(stub.name, stub.table, spooled_path=f"{folder}/{len(inputs)}"))
                with open(f"{folder}/{len(inputs) - 1}", "wb") as file:
                    file.writelines(itertools.chain([stub.content or b""], (row[3] for row in run)))
            # The scatter has dealt with the bad records.
            own = _tasks.in_task(job).on_cluster(shard=shard).using(spillDir=folder, quarantine=f"{folder}/again.jsonl")
            yield from work(own, inputs)


@contextlib.contextmanager
def merged(partials: DataFrame, job: Job, count: int) -> Iterator[list[Input]]:
    """Merges the partial results of `count` tasks in a tree, and gives the few that are left as the driver's input."""
    merge = job.step("cluster.merge")

    def work(parcels: Batches) -> Batches:
        with _tasks.scratch(merge) as folder:
            with open(f"{folder}/partials", "wb") as file:
                for _, name, _, content in _rows_of(parcels):
                    if name == NOTE:
                        yield _tasks.note(json.loads(content.to_pybytes()))
                    else:
                        file.write(content)
            yield from merge.batches([Input("partials", "partials", spooled_path=f"{folder}/partials")])

    days = _tasks.parallelism(partials.sparkSession)
    while count > 1:
        count = -(-count // _FAN_IN)
        # Each node is one day of some tasks, so even the root is shared among the executors.
        nodes = partials.repartition(max(count, days), F.col("task") % count, "shard")
        partials = _tasks.map_parcels(nodes.sortWithinPartitions("shard", "task", "number"), work)
    with _tasks.scratch(job) as folder:
        notes = []
        paths: dict[tuple[int, int], str] = {}
        for (day, task), rows in itertools.groupby(partials.toLocalIterator(), lambda row: (row.shard, row.task)):
            with open(paths.setdefault((day, task), f"{folder}/{len(paths)}"), "ab") as file:
                for row in rows:
                    if row.input == NOTE:
                        notes.append(row)
                    else:
                        file.write(row.bytes)
        _tasks.read_notes(notes)
        yield [Input("partials", "partials", spooled_path=paths[key]) for key in sorted(paths)]
