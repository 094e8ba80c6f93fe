"""An error's install command must install something."""

from types import SimpleNamespace

import pytest

from pytest_adsearch import errors


@pytest.mark.parametrize(
    ("minor", "extra", "advice"),
    [
        (10, "sumo", "Run: pip install 'libsumo>="),
        (13, "sumo", "Run: pip install 'libsumo>="),
        (11, "metadrive", "Run: pip install metadrive-simulator=="),
        (12, "metadrive", "Run in Python 3.11 or older: pip install metadrive-simulator=="),
        (13, "commonroad", "Run in Python 3.11 or older: pip install 'commonroad-reactive-planner"),
    ],
)
def test_it_names_the_packages_and_the_python_that_they_need(monkeypatch, minor, extra, advice):
    monkeypatch.setattr(errors, "sys", SimpleNamespace(version_info=SimpleNamespace(minor=minor)))
    assert advice in str(errors.MissingExtra("It", extra))
