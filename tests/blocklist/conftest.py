import json

import pytest

from apps.blocklist import entries, publishing
from apps.blocklist.replica import Replica


@pytest.fixture
def published(db):
    """Lists names, publishes them, and returns the version."""

    def publish(*blocked, allowed=(), **values):
        for name in blocked:
            entries.add(name, **values)
        for name in allowed:
            entries.add(name, kind="allow")
        return publishing.publish().version

    return publish


@pytest.fixture
def fetch(api):
    """The JSON of a client route."""

    def get(route):
        response = api.get(f"/api/blocklist/{route}")
        assert response.status_code == 200
        return json.loads(response.getvalue())

    return get


@pytest.fixture
def replica(fetch):
    return Replica(fetch("public-key")["public_key"])
