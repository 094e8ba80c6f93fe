import json


def test_allure_shows_items_that_never_ran_and_keeps_the_users_title_and_severity(project):
    project.write("""
        import allure

        @pytest.fixture
        def late():
            yield
            raise RuntimeError("teardown")

        @pytest.fixture
        def broken(late): raise RuntimeError("no licence")

        @pytest.mark.skip
        @searched
        def test_skipped(case): ...

        @searched
        def test_broken(case, broken): ...

        @allure.title("Braking")
        @allure.severity("trivial")
        @pytest.mark.parametrize("road", ["dry", "wet"])
        @searched
        def test_titled(case, road): return trace(case)
    """)
    run = project.search("-p", "allure_pytest", "--alluredir=allure", "--adsearch-budget=10")
    results = [json.loads(path.read_bytes()) for path in project.path.glob("allure/*-result.json")]
    assert len({each["historyId"] for each in results}) == len(results) == len(run.items)
    assert {each["name"] for each in results} == {name.replace("test_titled", "Braking ") for name in run.items}
    for each in results:
        severities = [label["value"] for label in each["labels"] if label["name"] == "severity"]
        if each["name"].startswith("Braking"):
            assert severities == ["trivial"]
        if each["name"] == "test_broken[error=setup]":
            assert severities == ["critical"]
