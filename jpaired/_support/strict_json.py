"""Strict JSON that loses nothing: NaN and infinity become null, and a key beside them says which it was."""

import json
import math
from collections.abc import Mapping
from typing import Any

from jpaired._support.errors import InputError

_NON_FINITE = "non_finite"


def is_non_finite(value: object) -> bool:
    return isinstance(value, float) and not math.isfinite(value)


def strict(record: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record with null for each value that is not finite, and a key that says what it was."""
    plain = dict(record)
    special = {key: str(value) for key, value in record.items() if is_non_finite(value)}
    for key in special:
        plain[key] = None
    if special:
        plain[_NON_FINITE] = special
    return plain


def restore(record: Mapping[str, Any]) -> dict[str, Any]:
    """Undo `strict`."""
    plain = dict(record)
    special = plain.pop(_NON_FINITE, {})
    return plain | {key: float(text) for key, text in special.items()}


def dumps(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def loads(text: str | bytes, what: str, schema: int) -> dict[str, Any]:
    """Parse a stored document, and refuse one that a later release wrote."""
    try:
        document = json.loads(text)
    except (ValueError, TypeError, RecursionError) as error:
        raise InputError(f"{what} is not valid JSON ({error}). Use the file as jpaired wrote it.") from None
    if not isinstance(document, dict) or not isinstance(document.get("schema"), int):
        raise InputError(f"{what} has no schema number, so jpaired did not write it.")
    if document["schema"] != schema:
        raise InputError(f"{what} has schema {document['schema']}, and this release reads {schema}. Upgrade jpaired.")
    return document
