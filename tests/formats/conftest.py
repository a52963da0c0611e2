import pytest

import gpuanneal as ga


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="problem.txt", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return ga.read(tmp_path / name, **options)

    return write_and_read
