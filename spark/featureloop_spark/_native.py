"""The one module that loads the Rust library. Its declarations mirror `crates/node/src/c_entry.rs`."""

import base64
import contextlib
import ctypes
import dataclasses
import functools
import json
import os
from collections.abc import Callable, Generator, Iterator, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
from pyspark.files import SparkFiles  # type: ignore[import-not-found,unused-ignore]

from .errors import FeatureloopError, failure

LIBRARY = "featureloop.node"

Json = dict[str, Any]

# The C data interface's two structs, as so many words.
_Array = ctypes.c_uint64 * 10
_Schema = ctypes.c_uint64 * 9


def library_path() -> str:
    """The wheel carries the library. A job from the command line gets it as one of Spark's files."""
    own = Path(os.environ.get("FEATURELOOP_LIBRARY", Path(__file__).with_name(LIBRARY)))
    return str(own) if own.is_file() else str(SparkFiles.get(LIBRARY))


@functools.cache
def _library() -> ctypes.CDLL:
    try:
        library = ctypes.CDLL(library_path())
    except (OSError, AssertionError) as cause:
        hint = "Install the featureloop-spark wheel of this platform on the driver and on every executor."
        raise failure("INTERNAL", f"cannot load featureloop's native part: {cause}", hint) from None
    pointer, text = ctypes.c_void_p, ctypes.c_char_p
    declarations: list[tuple[Any, list[Any], Any]] = [
        (library.featureloop_start, [text, pointer, pointer, ctypes.c_size_t], pointer),
        (library.featureloop_next, [pointer, pointer, pointer], text),
        (library.featureloop_answer, [pointer, text], None),
        (library.featureloop_free, [pointer], None),
    ]
    for function, arguments, result in declarations:
        function.argtypes, function.restype = arguments, result
    return library


@dataclasses.dataclass(frozen=True)
class Input:
    """With nothing but a name, that is a path."""

    name: str
    # Which of a job's tables it belongs to.
    table: str = ""
    batches: Sequence[pa.RecordBatch] | None = None
    content: bytes | None = None
    spooled_path: str | None = None
    # Of the Delta table that `name` is.
    files: Sequence[str] | None = None

    def to_json(self) -> Json:
        return {
            "name": self.name,
            "batches": None if self.batches is None else len(self.batches),
            "base64": None if self.content is None else base64.b64encode(self.content).decode(),
            "spooledPath": self.spooled_path,
            "files": self.files,
        }


@dataclasses.dataclass(frozen=True)
class Job:
    """A job of the Rust core with its options. It travels to the executors."""

    name: str
    options: Json
    answer: Callable[[Any], Any] | None = None
    # Relative paths mean on an executor what they mean on the driver.
    folder: str = dataclasses.field(default_factory=os.getcwd)

    def step(self, step: str) -> "Job":
        return dataclasses.replace(self, name=step if "." in step else f"{self.name.partition('.')[0]}.{step}")

    def using(self, **options: Any) -> "Job":
        return dataclasses.replace(self, options={**self.options, **options})

    def on_cluster(self, **settings: Any) -> "Job":
        return self.using(cluster={**self.options.get("cluster", {}), **settings})

    def run(self, inputs: Sequence[Input] = ()) -> Any:
        """Gives the summary."""
        summaries: list[Any] = []
        for _ in self.batches(inputs, summaries.append):
            pass
        return summaries[0]

    def schema(self, inputs: Sequence[Input]) -> pa.Schema:
        with contextlib.closing(self.using(quarantine=None).batches(inputs)) as batches:
            return next(batches).schema

    def batches(
        self, inputs: Sequence[Input], on_done: Callable[[Any], None] = lambda _: None
    ) -> Generator[pa.RecordBatch, None, None]:
        """The first has no rows."""
        library, array, schema = _library(), _Array(), _Schema()
        with _working_in(self.folder):
            call = self._start(inputs)
            try:
                while "done" not in (event := json.loads(library.featureloop_next(call, array, schema))):
                    if "batch" in event:
                        yield pa.RecordBatch._import_from_c(ctypes.addressof(array), ctypes.addressof(schema))
                    elif "failure" in event:
                        raise FeatureloopError(event["message"], event["failure"])
                    else:
                        library.featureloop_answer(call, _encode(self.answer and self.answer(event["question"])))
            finally:
                library.featureloop_free(call)
        on_done(event["done"])

    def _start(self, inputs: Sequence[Input]) -> Any:
        options = {name: value for name, value in self.options.items() if value is not None}
        if "output" not in options:
            options["outputFormat"] = "arrowStream"
        options["inputNames"] = [each.table for each in inputs]
        request = _encode({"name": self.name, "inputs": [each.to_json() for each in inputs], "options": options})
        batches = [batch for each in inputs for batch in each.batches or ()]
        arrays, schemas = (_Array * len(batches))(), (_Schema * len(batches))()
        for index, batch in enumerate(batches):
            batch._export_to_c(ctypes.addressof(arrays[index]), ctypes.addressof(schemas[index]))
        return _library().featureloop_start(request, arrays, schemas, len(batches))


def _encode(value: Any) -> bytes:
    return json.dumps(
        value, default=lambda other: os.fspath(other) if isinstance(other, Path) else list(other)
    ).encode()


@contextlib.contextmanager
def _working_in(folder: str) -> Iterator[None]:
    earlier = os.getcwd()
    if folder == earlier or not os.path.isdir(folder):
        yield
        return
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(earlier)


def camel_case(options: Json) -> Json:
    """Keyword arguments, as the core spells its options."""

    def spelled(name: str) -> str:
        first, *rest = name.split("_")
        return first + "".join(word.capitalize() for word in rest)

    return {spelled(name): value for name, value in options.items()}
