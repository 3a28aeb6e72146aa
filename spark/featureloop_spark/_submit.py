"""The driver of a command that has `--spark-master`. `src/spark.ts` is the other end of its socket.

Lines of JSON go both ways: the job, then questions and their answers, and last the summary or the failure.
"""

import contextlib
import json
import os
import re
import shutil
import signal
import socket
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pyspark.sql import SparkSession

from . import _staging
from ._native import Job, Json, library_path
from ._staging import Table
from .consistency import run_compare, run_consistency
from .errors import FeatureloopError, failure
from .history import write_days
from .mplog import decode_files
from .push import run_push

# Hadoop's file systems, from which Spark reads Parquet for us.
_SPARK_SCHEMES = ("hdfs://", "viewfs://", "dbfs:/")


def _convert_files(spark: SparkSession, job: Job, tables: Mapping[str, Table]) -> Json:
    with _staging.listed(job, tables) as listing:
        return _staging.map_files(spark, job, listing)[0]


_JOBS: dict[str, Callable[[SparkSession, Job, Mapping[str, Table]], Json]] = {
    "compare": run_compare,
    "consistency": run_consistency,
    "decode": decode_files,
    "history": write_days,
    "proto": _convert_files,
    "push": run_push,
}


def run(spark: SparkSession, request: Json, ask: Callable[[Any], Any]) -> Json:
    options, paths = request["options"], dict[str, list[str]]()
    for at, each in enumerate(request["inputs"]):
        paths.setdefault(options["inputNames"][at] if "inputNames" in options else "", []).append(each["name"])
    tables: dict[str, Table] = {
        name: spark.read.parquet(*own) if own[0].startswith(_SPARK_SCHEMES) else own for name, own in paths.items()
    }
    return _JOBS[request["name"]](
        spark, Job(request["name"], options, ask if request["name"] == "decode" else None), tables
    )


def _failure_of(error: Exception) -> FeatureloopError:
    if isinstance(error, FeatureloopError):
        return error
    # One that an executor raised, and that Spark gave up on, arrives as text.
    if ours := re.search(r"FeatureloopError: \[([A-Z_]+)\] (.*)", str(error)):
        return failure(ours[1], ours[2].rstrip("."))
    causes = (
        re.findall(r"^(?:Caused by|): *(?:[\w.$]+: )?(.+)$", str(error), re.MULTILINE)
        or str(error).strip().splitlines()[:1]
    )
    return failure(
        "SPARK_FAILED", f"Spark failed: {causes[-1] if causes else type(error).__name__}", "--debug shows its log."
    )


def _stop(spark: SparkSession) -> None:
    """Ends the tasks first, so that none writes to the staging folder once that has been removed."""
    spark.sparkContext.cancelAllJobs()
    raise failure("CANCELLED", "the work was cancelled")


def main() -> None:
    port, token = os.environ.pop("FEATURELOOP_CALLER").split()
    with socket.create_connection(("127.0.0.1", int(port))) as link, link.makefile("rw", encoding="utf-8") as lines:

        def say(message: Any) -> None:
            print(json.dumps(message), file=lines, flush=True)

        def ask(question: Any) -> Any:
            say({"question": question})
            return json.loads(lines.readline())

        say({"token": token, "pid": os.getpid()})
        request = json.loads(lines.readline())
        with contextlib.ExitStack() as cleanup:
            try:
                spark = SparkSession.builder.getOrCreate()
                cleanup.callback(spark.stop)
                package, folder = Path(__file__).parent, cleanup.enter_context(tempfile.TemporaryDirectory())
                spark.sparkContext.addPyFile(
                    shutil.make_archive(f"{folder}/{package.name}", "zip", package.parent, package.name)
                )
                spark.sparkContext.addFile(library_path())
                signal.signal(signal.SIGTERM, lambda *_: _stop(spark))
                say({"done": run(spark, request, ask)})
            except Exception as error:
                say({"failure": _failure_of(error).details})
                raise
