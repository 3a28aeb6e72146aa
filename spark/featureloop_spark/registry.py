"""The schema registry's client. Only the driver uses it."""

import dataclasses
import json
import os
import urllib.parse
from collections.abc import Mapping

from . import _http
from .errors import FeatureloopError, failure

_DEFAULT_HOST = "http://localhost:8082"
_DEFAULT_PATH = "/api/v1/inference/mp-config-registry/get_feature_schema"


@dataclasses.dataclass(frozen=True)
class FeatureInfo:
    name: str
    feature_type: str
    index: int


_cache: dict[str, list[FeatureInfo]] = {}


def get_feature_schema(
    model_config_id: str,
    version: int,
    inference_host: str | None = None,
    api_path: str | None = None,
    headers: Mapping[str, str] | None = None,
) -> list[FeatureInfo]:
    """A model's features in the order of their encoding. `INFERENCE_HOST` and `INFERENCE_PATH` are the defaults."""
    host = inference_host or os.environ.get("INFERENCE_HOST") or _DEFAULT_HOST
    path = api_path or os.environ.get("INFERENCE_PATH") or _DEFAULT_PATH
    query = urllib.parse.urlencode({"model_config_id": model_config_id, "version": version})
    url = f"{host.rstrip('/')}/{path.lstrip('/')}?{query}"
    if url not in _cache:
        _cache[url] = _fetch(url, f"model {json.dumps(model_config_id)}, version {version}", headers)
    return list(_cache[url])


def clear_schema_cache() -> None:
    _cache.clear()


def is_unknown_schema(error: FeatureloopError) -> bool:
    """A registry that is down says nothing about a log, and is no reason to set it aside."""
    return error.code == "SCHEMA_NOT_FOUND" or error.details.get("status") == 400


def _fetch(url: str, model: str, headers: Mapping[str, str] | None) -> list[FeatureInfo]:
    failed = f"cannot fetch the schema of {model}"
    try:
        status, body = _http.request("GET", url, headers)
    except OSError as cause:
        raise failure("SCHEMA_FETCH_FAILED", f"{failed}: {cause}", "Check inference_host, or pass schema.") from None
    if status != 200:
        hint = "The registry does not know that model or version." if status == 400 else ""
        error = failure("SCHEMA_FETCH_FAILED", f"{failed}: status {status}", hint)
        error.details["status"] = status
        raise error
    try:
        entries = json.loads(body)["data"] or []
        features = [FeatureInfo(entry["feature_name"], entry["feature_type"], at) for at, entry in enumerate(entries)]
    except (ValueError, KeyError, TypeError):
        raise failure("INVALID_SCHEMA", f"the registry's schema of {model} has no list of features") from None
    if not features:
        raise failure("SCHEMA_NOT_FOUND", f"the registry's schema of {model} has no features")
    return features
