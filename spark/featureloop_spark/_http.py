"""The driver's requests to the schema registry and to the metadata service."""

import http.client
import time
import urllib.error
import urllib.request
from collections.abc import Mapping

_ATTEMPTS = 3
_TIMEOUT_SECONDS = 30
_MOST_BYTES = 64 << 20


def request(method: str, url: str, headers: Mapping[str, str] | None = None) -> tuple[int, bytes]:
    """Gives the status and the body. Raises `OSError`, without the URL, if no whole answer comes."""
    if not url.startswith(("http://", "https://")):
        raise OSError("the URL must start with http:// or https://")
    for attempt in range(1, _ATTEMPTS):
        try:
            status, body = _once(method, url, headers or {})
            if status < 500 and status != 429:
                return status, body
        except OSError:
            pass
        time.sleep(0.25 * attempt)
    return _once(method, url, headers or {})


def _once(method: str, url: str, headers: Mapping[str, str]) -> tuple[int, bytes]:
    sent = urllib.request.Request(url, method=method)
    for name, value in headers.items():
        sent.add_unredirected_header(name, value)
    try:
        with urllib.request.urlopen(sent, timeout=_TIMEOUT_SECONDS) as answer:
            status, body = answer.status, answer.read(_MOST_BYTES + 1)
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read(_MOST_BYTES)
    except (http.client.HTTPException, ValueError) as cause:
        raise OSError(type(cause).__name__) from None
    if len(body) > _MOST_BYTES:
        raise OSError("the answer is over 64 MiB")
    return status, body
