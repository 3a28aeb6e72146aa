"""featureloop's jobs as functions of Spark DataFrames. `docs/spark.md` is the manual.

Further keyword arguments are the options of the TypeScript API, in snake_case.
"""

from .consistency import compare, consistency
from .errors import FeatureloopError
from .history import build_histories, build_training_examples, build_training_inputs, union_actions
from .mplog import DecodedMPLog, Format, decode_mplog, decode_mplog_dataframe, get_mplog_metadata
from .protobuf import MessageConverter, df_from_protobuf, df_to_protobuf, from_protobuf, to_protobuf
from .push import OnlineFeatureStorePyClient, write_protobuf_df_to_kafka
from .registry import FeatureInfo, clear_schema_cache, get_feature_schema

__all__ = [
    "DecodedMPLog",
    "FeatureInfo",
    "FeatureloopError",
    "Format",
    "MessageConverter",
    "OnlineFeatureStorePyClient",
    "build_histories",
    "build_training_examples",
    "build_training_inputs",
    "clear_schema_cache",
    "compare",
    "consistency",
    "decode_mplog",
    "decode_mplog_dataframe",
    "df_from_protobuf",
    "df_to_protobuf",
    "from_protobuf",
    "get_feature_schema",
    "get_mplog_metadata",
    "to_protobuf",
    "union_actions",
    "write_protobuf_df_to_kafka",
]
