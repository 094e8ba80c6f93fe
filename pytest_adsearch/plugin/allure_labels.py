"""Showing each item in Allure under a name and a history of its own, even one that is skipped or never runs."""

import allure
import pytest

from pytest_adsearch.internals.allure import shown_name
from pytest_adsearch.plugin.items import ResultItem
from pytest_adsearch.report.allure import severity


class AllureLabels:
    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, item: pytest.Item, call: pytest.CallInfo[None]) -> None:
        if call.when != "setup" or not isinstance(item, ResultItem) or (name := shown_name(item.config)) is None:
            return
        # Without a parameter that differs, Allure shows a test's items as retries of one another.
        allure.dynamic.parameter("adsearch item", item.part)
        if name != item.name and not name.endswith(f"[{item.callspec.id}]"):
            allure.dynamic.title(f"{name} [{item.callspec.id}]")
        labels = (mark.kwargs.get("label_type") for mark in item.iter_markers("allure_label"))
        if item.document and item.verdict and "severity" not in labels:
            allure.dynamic.severity(severity(item.document, item.verdict))
