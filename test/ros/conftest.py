"""Every test here runs the real nodes as processes, over real DDS, in a domain of its own."""

import pytest

pytest.importorskip("rclpy")

from benchmarks.probe import Probe


@pytest.fixture
def probe():
    with Probe() as opened:
        yield opened
        assert not any("Traceback" in child.output() for child in opened.children)
