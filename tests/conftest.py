import os
import signal

import pytest
from support import SHARED

# A shell's background job ignores these, and so would the commands that tests send them to.
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGHUP, signal.SIG_DFL)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the solver exports in ../shared/data are not beside this checkout")
    return SHARED


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome = "failed"
        report.longrepr = f"CI may skip nothing: {report.longrepr}"
    return report


@pytest.fixture
def no_pictures(monkeypatch):
    """Pages get empty images, since drawing takes most of a short run's time."""
    monkeypatch.setattr("pixloop.report.gallery.draw", lambda *_: None)
    monkeypatch.setattr("pixloop.report.page.png", lambda _: b"picture")
