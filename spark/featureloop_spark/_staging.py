"""Finds a job's files, and keeps what tasks write out of sight until the driver has made one output of it."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from . import _tasks
from ._native import Input, Job, Json
from ._tasks import Batches, Source
from .errors import failure

# A DataFrame, or one or more paths and URLs, which featureloop's own readers read.
Table = DataFrame | str | os.PathLike[str] | Sequence[str]


@dataclasses.dataclass
class Listing:
    sources: dict[str, Source]
    # The paths as they were given.
    inputs: list[Input]
    staging: str | None
    part_format: str | None
    found: Any


def session_of(tables: Mapping[str, Table]) -> SparkSession:
    frames = [table for table in tables.values() if hasattr(table, "mapInArrow")]
    if any(frame.isStreaming for frame in frames if isinstance(frame, DataFrame)):
        raise failure("INVALID_OPTION", "this job needs all rows of a key, and a stream has no end")
    return frames[0].sparkSession if frames and isinstance(frames[0], DataFrame) else SparkSession.active()


@contextlib.contextmanager
def listed(job: Job, tables: Mapping[str, Table]) -> Iterator[Listing]:
    """Whatever is still staged at the end is removed."""
    sources: dict[str, Source] = {}
    inputs = []
    for name, table in tables.items():
        if isinstance(table, DataFrame):
            sources[name] = table
        else:
            sources[name] = []
            inputs += [
                Input(os.fspath(path), name) for path in ([table] if isinstance(table, str | os.PathLike) else table)
            ]
    listing = job.step("list").run(inputs)
    for file in listing["files"]:
        files = sources[file["input"]]
        assert isinstance(files, list)
        files.append(file)
    try:
        yield Listing(sources, inputs, listing["staging"], listing["partFormat"], listing["found"])
    finally:
        if listing["staging"]:
            job.step("cluster.discard").using(output=listing["staging"]).run()


def quarantining_in(job: Job, staging: str | None) -> Job:
    return job.using(quarantine=f"{staging}/quarantine") if staging else job


def write_part(job: Job, inputs: Sequence[Input], staging: str | None, **options: Any) -> Batches:
    """Runs the job into a folder of this task's own. The note has its summary, and that folder as `part`."""
    part = f"{staging}/{_tasks.unique_name()}"
    return _tasks.run_for_note(job.using(output=f"{part}/", **options), inputs, part=part)


def finish_table(job: Job, parts: list[str], quarantines: list[str]) -> Json:
    notes = {"inputs": {"": {"quarantines": quarantines}}}
    summary: Json = job.step("cluster.finishTable").using(cluster={"parts": parts, "notes": notes}).run()
    return summary


def map_files(spark: SparkSession, job: Job, listing: Listing) -> tuple[Json, list[Json]]:
    """A job that turns files into one table. Gives the output's summary, and each task's."""
    staging, part_format = listing.staging, listing.part_format

    def work(inputs: list[Input]) -> Batches:
        own = _tasks.with_own_quarantine(quarantining_in(job, staging))
        return write_part(own, inputs, staging, outputFormat=part_format)

    notes = _tasks.collect_notes(_tasks.map_shares(spark, listing.sources[""], "", work))
    quarantines = [note["quarantine"] for note in notes if "quarantine" in note]
    summary = finish_table(job, [note["part"] for note in notes], quarantines)
    warnings = dict.fromkeys(warning for note in [*notes, summary] for warning in note["warnings"])
    return {**summary, "rows": sum(note["rows"] for note in notes), "warnings": list(warnings)}, notes
