import pytest

import vamjax as vj


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file."""

    def read(content, **hints):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return vj.read(path, **hints)

    return read
