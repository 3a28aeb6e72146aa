import base64
import json
import struct
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from featureloop_spark import clear_schema_cache, decode_mplog, decode_mplog_dataframe, get_mplog_metadata

SCHEMAS = {1: [("ctr", "FP32")], 2: [("ctr", "FP32"), ("orders", "UINT64")]}


def sized(number, content):
    return bytes([number << 3 | 2, len(content)]) + content


def payload(version, ctr):
    return b"\1" + struct.pack("<f", ctr) + (b"\xff" * 8 if version == 2 else b"")


def log(version, ctr):
    parts = [(1, b"u1"), (3, b"ranker"), (4, b"e1"), (5, sized(1, payload(version, ctr))), (6, bytes([version << 2]))]
    return b"".join(sized(*part) for part in parts)


def table_row(version, ctr, cut=None):
    features = json.dumps([{"encoded_features": base64.b64encode(payload(version, ctr)[:cut]).decode()}])
    return ("ranker", json.dumps([base64.b64encode(bytes([version << 2])).decode()]), features, '["e1"]')


def table_of(spark, rows):
    return spark.createDataFrame(rows, "mp_config_id string, metadata string, features string, entities string")


@pytest.fixture
def registry():
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(int(self.path.rpartition("=")[2]))
            self.send_response(200)
            self.end_headers()
            data = [{"feature_name": name, "feature_type": kind} for name, kind in SCHEMAS[asked[-1]]]
            self.wfile.write(json.dumps({"data": data}).encode())

    clear_schema_cache()
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever).start()
        yield f"http://127.0.0.1:{server.server_port}", asked
        server.shutdown()


def test_one_log(spark):
    found = get_mplog_metadata(log(2, 0.5))
    assert (found.model_proxy_config_id, found.version, found.user_id) == ("ranker", 2, "u1")
    [row] = decode_mplog(log(2, 0.5), "ranker", 2, spark, schema=SCHEMAS[2]).collect()
    assert row.asDict() == {"entity_id": "e1", "ctr": 0.5, "orders": 2**64 - 1}


def test_a_table_gets_the_columns_of_all_its_schemas_which_are_fetched_once(spark, registry):
    host, asked = registry
    decoded = decode_mplog_dataframe(
        table_of(spark, [table_row(1 + row // 50, row) for row in range(100)]), spark, host
    )
    assert sorted((row.ctr, row.orders) for row in decoded.collect()) == [
        (row, None if row < 50 else 2**64 - 1) for row in range(100)
    ]
    assert sorted(asked) == [1, 2]
    assert decoded.schema["ctr"].metadata == {"featureloop.type": "FP32"}


def test_a_bad_log_leads_the_failure_or_goes_to_quarantine(spark, tmp_path):
    table = table_of(spark, [table_row(1, 1), table_row(1, 2, cut=3)]).coalesce(1)
    with pytest.raises(Exception) as raised:
        decode_mplog_dataframe(table, schema=SCHEMAS[1]).collect()
    assert "[DECODE_FAILED] the DataFrame (partition 0), row 2" in " ".join(str(raised.value).strip().splitlines()[:3])

    kept = decode_mplog_dataframe(table, schema=SCHEMAS[1], on_error="quarantine", quarantine=tmp_path)
    assert [row.ctr for row in kept.collect()] == [1]
    assert [json.loads(file.read_text())["code"] for file in tmp_path.iterdir()] == ["DECODE_FAILED"]


def test_a_stream_of_whole_logs(spark, registry, tmp_path):
    spark.createDataFrame([(log(1, 1),), (log(2, 2),)], "value binary").write.parquet(str(tmp_path / "in"))
    stream = spark.readStream.schema("value binary").parquet(str(tmp_path / "in"))
    decoded = decode_mplog_dataframe(
        stream, inference_host=registry[0], features_column="value", models=[("ranker", 1), ("ranker", 2)]
    )
    decoded.writeStream.format("memory").queryName("served").trigger(availableNow=True).start().awaitTermination()
    assert sorted((row.ctr, row.orders) for row in spark.table("served").collect()) == [(1, None), (2, 2**64 - 1)]
