"""Training inputs with no action from a carousel's own day or later."""

import functools
from collections.abc import Mapping
from typing import Any

from pyspark.sql import DataFrame, SparkSession

from . import _shuffle, _staging, _tasks
from ._native import Job, Json, camel_case
from ._staging import Table


def union_actions(
    clicks: DataFrame | None = None,
    atc: DataFrame | None = None,
    orders: DataFrame | None = None,
    events: DataFrame | None = None,
    **options: Any,
) -> DataFrame:
    """All actions as one table: `customer_id`, `item_id`, `action_type`, `occurred_at`, `action_date` and `source`."""
    frames = _given(clicks=clicks, atc=atc, orders=orders, events=events)
    # The values decide how wide the columns are, so they are read twice; but nothing is shuffled.
    checked = _shuffle.scatter(_staging.session_of(frames), _job("actions", options), frames, shards=0)
    checked.release()
    stubs = checked.stubs()
    schema = checked.job.schema(stubs)
    parts = (
        _tasks.map_rows(frame, checked.job, name, schema, stubs, is_checked=True) for name, frame in frames.items()
    )
    return functools.reduce(DataFrame.union, parts)


def build_histories(actions: Table, impressions: Table, **options: Any) -> DataFrame:
    """A row for each customer and day that has a carousel. `actions` is the result of `union_actions`."""
    return _build("histories", {"impressions": impressions, "actions": actions}, options)


def build_training_examples(histories: Table, impressions: Table, **options: Any) -> DataFrame:
    """Each carousel, or with `explode` each shown item, beside its history from `build_histories`."""
    return _build("examples", {"impressions": impressions, "histories": histories}, options)


def build_training_inputs(
    impressions: Table,
    clicks: Table | None = None,
    atc: Table | None = None,
    orders: Table | None = None,
    events: Table | None = None,
    **options: Any,
) -> DataFrame:
    """All three stages, in one shuffle."""
    return _build(
        "inputs", _given(impressions=impressions, clicks=clicks, atc=atc, orders=orders, events=events), options
    )


def _given(**tables: Any) -> dict[str, Any]:
    return {name: table for name, table in tables.items() if table is not None}


def _job(stage: str, options: Json) -> Job:
    return Job("history", {**camel_case(options), "stage": stage})


def _build(stage: str, tables: Mapping[str, Table], options: Json) -> DataFrame:
    job = _job(stage, options)
    with _staging.listed(job, tables) as listing:
        return _shuffle.scatter(_staging.session_of(tables), job, listing.sources).rows()


def write_days(spark: SparkSession, job: Job, tables: Mapping[str, Table]) -> Json:
    with _staging.listed(job, tables) as listing:
        staging = listing.staging
        scattered = _shuffle.scatter(spark, _staging.quarantining_in(job, staging), listing.sources)
        try:
            notes = _tasks.collect_notes(
                scattered.gather(lambda own, inputs: _staging.write_part(own, inputs, staging))
            )
        finally:
            scattered.release()
        # With no shard at all, the job on no rows says why.
        summary: Json = _tasks.added(notes or [scattered.job.using(output=None).run(scattered.stubs())])
        quality = {**summary["quality"], "qualityVersion": notes[0]["quality"]["qualityVersion"]}
        for name, counts in quality["inputs"].items():
            whole = scattered.notes["inputs"].get(name, counts)
            counts.update(rowsIn=whole["rowsIn"], quarantined=whole["quarantined"])
        warnings = (
            scattered.job.on_cluster(parts=[note["part"] for note in notes]).step("finish").using(quality=quality).run()
        )
    quarantined = sum(counts["quarantined"] for counts in quality["inputs"].values())
    return {**summary, "quality": quality, "quarantined": quarantined, "warnings": summary["warnings"] + warnings}
