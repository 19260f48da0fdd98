import pytest

from ecojax.tables import read_table


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes as the file survey.csv."""
    path = tmp_path_factory.mktemp("files") / "survey.csv"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return read
