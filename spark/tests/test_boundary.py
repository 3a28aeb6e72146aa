import decimal

import pyarrow as pa
import pytest
from featureloop_spark import FeatureloopError
from featureloop_spark._native import Input, Job
from featureloop_spark._types import for_spark


def there_and_back(batch):
    return pa.Table.from_batches(Job("convert", {}).batches([Input("a batch", batches=[batch])])).to_pylist()


def nested(row):
    inner = None if row % 3 == 0 else {"deep": {"n": row, "flag": row % 2 == 0}, "words": [f"w{row}", None]}
    return {
        "outer": None if row % 5 == 0 else {"inner": inner, "items": [{"pair": {"n": row}}] * (row % 3)},
        "row": row,
    }


@pytest.mark.parametrize(("start", "length"), [(0, 40), (1, 39), (9, 13), (17, 1), (40, 0)])
def test_a_sliced_batch_of_nested_structs_crosses_whole(start, length):
    batch = pa.RecordBatch.from_pylist([nested(row) for row in range(40)]).slice(start, length)
    assert there_and_back(batch) == batch.to_pylist()


def test_structs_whose_children_are_sliced_too_cross_whole():
    inner = pa.array([nested(row) for row in range(40)]).slice(3)
    column = pa.StructArray.from_arrays([inner], ["again"]).slice(5, 20)
    lists = pa.ListArray.from_arrays(range(21), column)
    maps = pa.MapArray.from_arrays(range(21), pa.array(range(20)), column)
    batch = pa.record_batch([column, lists, maps], ["column", "lists", "maps"]).slice(2)
    assert there_and_back(batch) == batch.to_pylist()


def test_a_fault_in_the_core_is_an_error_and_the_process_lives():
    with pytest.raises(FeatureloopError) as raised:
        Job("no such job", {}).run()
    assert raised.value.code == "INTERNAL"
    with pytest.raises(FeatureloopError, match="damaged or cut short"):
        Job("convert", {}).run([Input("a file", content=b"PAR1" + bytes(20))])


def test_types_that_spark_lacks_widen_without_loss():
    columns = {
        "u8": (pa.array([255], pa.uint8()), 255),
        "u32": (pa.array([[2**32 - 1]], pa.list_(pa.uint32())), [2**32 - 1]),
        "u64": (pa.array([2**64 - 1], pa.uint64()), decimal.Decimal(2**64 - 1)),
        "half": (pa.array([65504.0], pa.float32()).cast(pa.float16()), 65504.0),
        "time": (pa.array([1_755_248_400_000_000_001], pa.timestamp("ns", "UTC")), 1_755_248_400_000_000_001),
        "length": (pa.array([1], pa.duration("ns")), 1),
    }
    batch = pa.record_batch([column for column, _ in columns.values()], list(columns))
    assert for_spark(batch).to_pylist() == [{name: value for name, (_, value) in columns.items()}]
