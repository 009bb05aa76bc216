"""A check of a job's summary against the TypedDict that declares it."""

import json

from pydantic import TypeAdapter


def assert_as_declared(summary, declaration, kind):
    """Assert that a summary is a plain dict of this kind, with the declared keys and types and with no other key."""
    assert type(summary) is dict
    assert summary["kind"] == kind
    text = json.dumps(summary)
    assert TypeAdapter(declaration).validate_json(text, strict=True) == json.loads(text)  # it drops undeclared keys
