import pytest

from survglm._chunks import parts as _parts
from survglm._read import chunks
from tests.streaming.common import CHUNK, register


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(_parts, "CHUNK_ROWS", CHUNK)
    monkeypatch.setattr(chunks, "HEAD_ROWS", 60)


@pytest.fixture
def people():
    return register()
