"""How far served features are from the offline data."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from . import _shuffle, _staging, _tasks
from ._native import Job, Json, camel_case
from ._staging import Table
from .errors import failure

_SOURCE = "source:"


def compare(
    logged: Table,
    backfilled: Table,
    keys: Sequence[str],
    time: str | None = None,
    out: str | None = None,
    **options: Any,
) -> Json:
    """Pairs two tables on keys and time, and gives what `summary.json` has. `out` gets the metrics by time bucket."""
    tables = {"logged": logged, "backfilled": backfilled}
    job = Job("compare", {**_measure_options(options), "keys": list(keys), "time": time, "output": out})
    summary = run_compare(_staging.session_of(tables), job, tables)
    _tasks.warn(summary)
    return summary


def consistency(join: Mapping[str, Any] | str | os.PathLike[str], logs: Table, out: str, **options: Any) -> Json:
    """Checks each day that is not complete in `out`. `join` is a file, or a dict whose sources may be DataFrames."""
    definition = _read_join(Path(join)) if isinstance(join, str | os.PathLike) else join
    groups = [group for group in definition.get("groups", []) if options.get("group") in (None, group.get("name"))]
    tables = {"logs": logs, **{f"{_SOURCE}{group.get('name')}": group.get("source", []) for group in groups}}
    plain = {**definition, "groups": [{**group, "source": "given"} for group in definition.get("groups", [])]}
    job = Job("consistency", {**_measure_options(options), "join": plain, "output": out})
    summary = run_consistency(_staging.session_of(tables), job, tables)
    _tasks.warn(summary)
    return summary


def _read_join(file: Path) -> Json:
    import yaml

    try:
        join: Json = yaml.safe_load(file.read_bytes())
        for group in join["groups"]:
            paths = [group["source"]] if isinstance(group["source"], str) else group["source"]
            group["source"] = [path if "://" in path else str(file.parent / path) for path in paths]
    except (OSError, yaml.YAMLError, KeyError, TypeError) as cause:
        raise failure(
            "INVALID_JOIN", f"{file}: cannot read the join, with its groups and their sources: {cause}"
        ) from None
    return join


def _measure_options(options: Json) -> Json:
    """A tolerance is one number, or a dict of them by feature, with `*` for the rest."""
    own = camel_case(options)
    given = {"absolute": own.pop("tolerance", {}), "relative": own.pop("relativeTolerance", {})}
    tolerances: dict[str, Json] = {}
    for kind, numbers in given.items():
        for name, number in (numbers if isinstance(numbers, Mapping) else {"*": numbers}).items():
            tolerances.setdefault(name, {})[kind] = number
    return {**own, "tolerance": tolerances.pop("*", {}), "tolerances": tolerances}


def run_compare(spark: SparkSession, job: Job, tables: Mapping[str, Table]) -> Json:
    with _staging.listed(job, tables) as listing:
        scattered = _shuffle.scatter(spark, _staging.quarantining_in(job, listing.staging), listing.sources)
        try:
            partials = scattered.gather(lambda own, inputs: own.step("gather").batches(inputs))
            with _shuffle.merged(partials, job, scattered.shards) as merged:
                summary: Json = scattered.job.step("finish").run(scattered.stubs() + merged)
        finally:
            scattered.release()
    return summary


def run_consistency(spark: SparkSession, job: Job, tables: Mapping[str, Table]) -> Json:
    with _staging.listed(job, tables) as listing:
        staging, job = listing.staging, job.on_cluster(**listing.found)
        paths = [each for each in listing.inputs if each.table.startswith(_SOURCE)]
        if job.options.get("estimateLag") and len({each.table for each in paths}) < len(tables) - 1:
            raise failure("INVALID_OPTION", "the driver estimates lags, so it needs each source as a path")
        if isinstance(listing.sources["logs"], list) and not listing.sources["logs"]:
            return dict(
                job.step("finish").run(
                    paths
                    + [
                        _tasks.empty_input(each, name)
                        for name, each in listing.sources.items()
                        if not isinstance(each, list)
                    ]
                )
            )
        scattered = _shuffle.scatter(spark, _staging.quarantining_in(job, staging), listing.sources)
        try:
            partials = scattered.gather(
                lambda own, inputs: own.step("gather").using(output=f"{staging}/{_tasks.unique_name()}").batches(inputs)
            )
            stubs = scattered.stubs()
            if job.options.get("estimateLag"):
                stubs = [each for each in stubs if not each.table.startswith(_SOURCE)] + paths
            with _shuffle.merged(partials, job, scattered.shards) as merged:
                summary: Json = scattered.job.step("finish").run(stubs + merged)
        finally:
            scattered.release()
    return summary
