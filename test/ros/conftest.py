"""Every test here runs the real nodes as processes, over real DDS, in a domain of its own.

DDS matches each publisher with each subscriber separately, and a lost announcement delays that by
seconds. So a message on one topic says nothing of another, and a test waits for all that it reads.
"""

import pytest

pytest.importorskip("rclpy")

from benchmarks.probe import Probe


@pytest.fixture(autouse=True)
def _nodes_never_wait_for_the_compiler(monkeypatch):
    monkeypatch.delenv("DRPP_COMPILE")


@pytest.fixture
def probe():
    with Probe() as opened:
        yield opened
        assert not any("Traceback" in child.output() for child in opened.children)
