import pytest

from tests.seapodym.synthetic import write_example


@pytest.fixture(scope="module")
def parfile(tmp_path_factory):
    return write_example(tmp_path_factory.mktemp("synthetic"))
