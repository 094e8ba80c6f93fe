import re

import pytest

from pytest_adsearch import InputError, load_openscenario
from pytest_adsearch.errors import AdsearchWarning
from pytest_adsearch.formats.openscenario import export_values
from pytest_adsearch.formats.openscenario.document import MAX_BYTES


def refusal(path):
    with pytest.raises(InputError) as raised:
        load_openscenario(path)
    return str(raised.value)


@pytest.mark.parametrize(
    ("declaration", "cause"),
    [
        (("double", "12,5"), "'12,5' is not a number"),
        (("double", "NaN"), "'NaN' is not a number"),
        (("int", "2.5"), "not of the type int"),
        (("unsignedShort", "-1"), "from 0 to 65535"),
        (("boolean", "yes"), "true or false"),
        (("dubble", "1"), "Did you mean 'double'?"),
        (("double", "$spede"), "Did you mean 'speed'?"),
        (("double", "${speed}"), "write $speed"),
        (("double", "${cbrt($speed)}"), "'cbrt' is not supported"),
        (("double", "${pow($speed)}"), "Give it 2"),
        (("double", "${$speed ** 2}"), "column 11"),
        (("double", "${$speed.real}"), "column 9"),
        (("double", "${$speed +}"), "ends too soon"),
        (("double", "${$speed"), "closing brace"),
        (("double", "${true + 1}"), "a truth value stands where a number"),
        (("boolean", "$speed"), "a number stands where a truth value"),
        (("double", "${1 / 0}"), "has no value"),
        (("double", "${sqrt(-$speed)}"), "no value where speed = 5.0"),
        (("double", "${pow(9, pow(9, 9))}"), "has no value"),
        (("int", "${$speed / 2}"), "2.5 is not a whole number"),
        (("double", "${" + "-(" * 2000 + "$speed" + ")" * 2000 + "}"), "read as"),
        (("double", "${$it}"), "cyclic: it -> it"),
        (("double", "1", [("greaterThan", "$speed")]), "the value 1.0 breaks its constraint 'it > speed'"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_bad_declaration_is_named_with_its_file_and_line(files, declaration, cause):
    message = refusal(files.scenario(("speed", "double", 5), ("it", *declaration)))
    assert message.startswith(f'{files.folder / "base.xosc"}, line 4, <ParameterDeclaration name="it">: ')
    assert cause in message


def test_a_cycle_is_spelt_out(files):
    path = files.scenario(("a", "double", "${$b + 1}"), ("b", "double", "$c"), ("c", "double", "${2 * $a}"))
    assert "cyclic: a -> b -> c -> a" in refusal(path)


def test_bad_constraints_and_repeats(files):
    assert "the rule 'above' of a" in refusal(files.scenario(("a", "double", 1, [("above", 0)])))
    assert "constraint on a, 'x' is not" in refusal(files.scenario(("a", "double", 1, [("lessThan", "x")])))
    assert "declared twice" in refusal(files.scenario(("a", "double", 1), ("a", "double", 2)))


@pytest.mark.parametrize(
    ("distributions", "cause"),
    [
        (lambda f: [f.set("sped", 1)], "Did you mean 'speed'?"),
        (lambda f: [f.set("speed")], "<DistributionSet>: it is empty"),
        (lambda f: [f.set("speed", "fast")], "<Element>: 'fast' is not a number"),
        (lambda f: [f.set("speed", 1), f.value_sets({"speed": 2})], "speed has a distribution already"),
        (lambda f: [f.set("speed", -1, -2)], "meets the constraint 'speed > 0.0'"),
        (lambda f: [f.range("speed", 5, 1, 1)], "Swap them"),
        (lambda f: [f.range("speed", 1, 5, 0)], "stepWidth of speed is 0"),
        (lambda f: [f.range("speed", 1, "INF", 1)], "upperLimit is 'INF'"),
        (lambda f: [f.range("speed", 1, 1e300, 1e-300)], "too large or too small"),
        (lambda f: [f.range("count", 0, 2, 0.5)], "'0.5' is not of the type int"),
        (lambda f: [f.range("count", 0, 2e9, 2)], "more than 100,000"),
        (lambda f: [f.single("speed", "<DistributionRange/>")], "Add <Range>"),
        (
            lambda f: [f.single("speed", '<UserDefinedDistribution type="x"/>')],
            "<UserDefinedDistribution>: this is not",
        ),
        (lambda f: [f.stochastic("speed", "<UserDefinedDistribution/>")], "<UserDefinedDistribution>: this is not"),
        (lambda f: [f.stochastic("speed", '<NormalDistribution expectedValue="1"/>')], "'variance' is missing"),
        (lambda f: [f.stochastic("speed", '<NormalDistribution expectedValue="1" variance="-1"/>')], "below 0"),
        (lambda f: [f.stochastic("name", '<PoissonDistribution expectedValue="1"/>')], "name is a string"),
    ],
)
def test_a_bad_distribution_is_named_with_its_file(files, distributions, cause):
    files.scenario(("speed", "double", 5, [("greaterThan", 0)]), ("count", "int", 1), ("name", "string", ""))
    message = refusal(files.variation(*distributions(files)))
    assert message.startswith(f"{files.folder / 'variation.xosc'}, line 2, <")
    assert cause in message


def test_files_that_are_missing_or_of_another_kind(files, tmp_path):
    assert "nowhere.xosc: No such file" in refusal(tmp_path / "nowhere.xosc")
    assert "is not a file" in refusal(tmp_path)
    assert f"<ScenarioFile>: there is no file {tmp_path / 'base.xosc'}" in refusal(files.variation(files.set("a", 1)))
    assert "not a scenario" in refusal(files.variation(files.set("a", 1), scenario="variation.xosc"))
    assert "not a scenario" in refusal(files.write("catalogue.xosc", '<Catalog name="cars"/>'))
    assert "line 2" in refusal(files.write("torn.xosc", "<ParameterDeclarations>"))
    assert "nest deeper" in refusal(files.write("deep.xosc", "<a>" * 300 + "</a>" * 300))
    for text, cause in [("", "not well-formed"), ("<OpenDRIVE/>", "root element must be <OpenSCENARIO>")]:
        (tmp_path / "other.xosc").write_text(text)
        assert cause in refusal(tmp_path / "other.xosc")


@pytest.mark.parametrize(
    "doctype",
    ['[<!ENTITY e SYSTEM "{uri}">]', 'SYSTEM "{uri}"', '[<!ENTITY d "dd"><!ENTITY e "&d;&d;">]'],
    ids=["external entity", "external definition", "expansion"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused(files, tmp_path, doctype, encoding):
    other = tmp_path / "other.txt"
    other.write_text("not for the scenario")
    path = files.scenario(("a", "string", "&e;"))
    path.write_text(
        f"<!DOCTYPE OpenSCENARIO {doctype.format(uri=other.as_uri())}>{path.read_text()}", encoding=encoding
    )
    message = refusal(path)
    assert message.startswith(f"{path}, line 1: a <!DOCTYPE> with entities")
    assert "not for the scenario" not in message


def test_a_file_over_the_size_limit_is_refused(files):
    with files.scenario(("a", "double", 1)).open("ab") as file:
        file.truncate(MAX_BYTES + 1)
    assert "base.xosc is too large: the size limit is 16 MB" in refusal(files.variation(files.set("a", 1)))


@pytest.mark.parametrize(
    ("encoding", "declared", "text"),
    [
        ("utf-8-sig", "utf-8", "Straße"),
        ("utf-16", "utf-8", "Straße"),
        ("utf-16-be", "utf-16", "Straße"),
        ("utf-32", "utf-32", "Straße"),
        ("utf-8", "utf-16", "Straße"),
        ("cp1252", "windows-1252", "Straße €"),
        ("shift_jis", "Shift_JIS", "道路"),
        ("gbk", "GBK", "车道"),
    ],
)
def test_other_encodings(files, encoding, declared, text):
    path = files.scenario(("road", "string", text))
    path.write_bytes(f'<?xml version="1.0" encoding="{declared}"?>\r\n{path.read_text("utf-8")}'.encode(encoding))
    assert load_openscenario(path).complete({}) == {"road": text}


def test_an_undeclared_code_page_is_not_guessed(files):
    path = files.scenario(("road", "string", "Straße"))
    path.write_bytes(path.read_text("utf-8").encode("cp1252"))
    assert "line 3: the byte 0xdf is not utf-8" in refusal(path)


def test_a_namespace_a_bare_doctype_and_a_windows_path_are_read(files):
    path = files.scenario(("a", "double", 1), name="sub/base.xosc")
    path.write_text("<!DOCTYPE OpenSCENARIO>" + path.read_text().replace("<OpenSCENARIO>", '<OpenSCENARIO xmlns="o">'))
    variation = files.variation(files.set("a", 2), scenario=".\\sub\\base.xosc")
    assert load_openscenario(variation).complete({}) == {"a": 2}


def test_a_parameter_may_be_declared_twice_alike(files, tmp_path):
    twice = files.scenario(("a", "double", 1), ("b", "double", "${$a * 2}"), ("a", "double", "1.0"))
    assert load_openscenario(twice).complete({}) == {"a": 1, "b": 2}
    export_values(twice, {"a": 0.00005}, tmp_path / "out.xosc")
    assert re.findall('name="a"[^>]*value="(.*?)"', (tmp_path / "out.xosc").read_text()) == ["0.00005"]
    assert "declared twice" in refusal(files.scenario(("a", "double", 1), ("a", "int", 1)))
    assert "declared twice" in refusal(files.scenario(("a", "double", 1), ("a", "double", 1, [("lessThan", 2)])))


@pytest.mark.parametrize("name", ["cut_in.osc", "cut_in.xosc"])
def test_version_2_is_named(tmp_path, name):
    (tmp_path / name).write_text("# A cut-in\nimport osc.standard\n\nscenario dut.cut_in:\n    car: vehicle\n")
    assert "OpenSCENARIO 2" in refusal(tmp_path / name)


def test_a_catalogue_is_named(files):
    assert "is a catalogue" in refusal(files.write("cars.xosc", '<Catalog name="cars"/>'))


def test_a_log_normal_that_gives_the_mean_of_its_values_warns(files):
    files.scenario(("a", "double", 1))
    inner = f'<LogNormalDistribution expectedValue="20" variance="9">{files.limits(10, 30)}</LogNormalDistribution>'
    with pytest.warns(AdsearchWarning, match="mean of the logarithm"):
        load_openscenario(files.variation(files.stochastic("a", inner)))
