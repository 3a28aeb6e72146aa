"""Failures, with the codes and the words that they have on one machine."""

from typing import Any


class FeatureloopError(Exception):
    """`code` is one of those in `docs/errors.md`, and `place` has the file, the row and so on."""

    def __init__(self, message: str, details: dict[str, Any]) -> None:
        super().__init__(message, details)
        self.message = message
        self.details = details
        self.code: str = details["code"]
        self.reason: str = details["reason"]
        self.place: dict[str, Any] = details.get("place", {})

    def __str__(self) -> str:
        return f"[{self.code}] {self.message}"


def failure(code: str, reason: str, hint: str = "") -> FeatureloopError:
    return FeatureloopError(f"{reason}. {hint}".strip(), {"code": code, "reason": reason, "hint": hint or None})
