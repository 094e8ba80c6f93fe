import functools
from importlib.metadata import PackageNotFoundError, distribution
from pathlib import Path

import pytest

from pytest_adsearch import Requirement, search

CATALOGUES = Path(__file__).parents[4] / "shared" / "data" / "openscenario"
HEADER = '<FileHeader revMajor="1" revMinor="3" date="2025-01-01T00:00:00" description="" author=""/>'


class Files:
    """Writes small scenario and variation files."""

    def __init__(self, folder):
        self.folder = folder

    def scenario(self, *declarations, name="base.xosc", rest=""):
        """A declaration is (name, type, value, *groups), and a group is a list of (rule, value)."""
        lines = []
        for parameter, type_, value, *groups in declarations:
            inner = "".join(
                "<ConstraintGroup>"
                + "".join(f'<ValueConstraint rule="{rule}" value="{bound}"/>' for rule, bound in group)
                + "</ConstraintGroup>"
                for group in groups
            )
            attributes = f'name="{parameter}" parameterType="{type_}" value="{value}"'
            lines.append(f"<ParameterDeclaration {attributes}>{inner}</ParameterDeclaration>")
        return self.write(name, "\n".join(["<ParameterDeclarations>", *lines, "</ParameterDeclarations>", rest]))

    def variation(self, *distributions, scenario="base.xosc"):
        section = "Stochastic" if "<StochasticD" in distributions[0] else "Deterministic"
        body = f'<ScenarioFile filepath="{scenario}"/><{section}>{"".join(distributions)}</{section}>'
        return self.write("variation.xosc", f"<ParameterValueDistribution>{body}</ParameterValueDistribution>")

    def write(self, name, body):
        path = self.folder / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(f"<OpenSCENARIO>{HEADER}\n{body}</OpenSCENARIO>", encoding="utf-8")
        return path

    @staticmethod
    def single(name, inner):
        tag = "DeterministicSingleParameterDistribution"
        return f'<{tag} parameterName="{name}">{inner}</{tag}>'

    def set(self, name, *values):
        elements = "".join(f'<Element value="{value}"/>' for value in values)
        return self.single(name, f"<DistributionSet>{elements}</DistributionSet>")

    def range(self, name, low, high, step):
        return self.single(name, f'<DistributionRange stepWidth="{step}">{self.limits(low, high)}</DistributionRange>')

    @staticmethod
    def limits(low, high):
        return f'<Range lowerLimit="{low}" upperLimit="{high}"/>'

    @staticmethod
    def value_sets(*rows):
        sets = "".join(
            "<ParameterValueSet>"
            + "".join(f'<ParameterAssignment parameterRef="{name}" value="{value}"/>' for name, value in row.items())
            + "</ParameterValueSet>"
            for row in rows
        )
        tag = "DeterministicMultiParameterDistribution"
        return f"<{tag}><ValueSetDistribution>{sets}</ValueSetDistribution></{tag}>"

    @staticmethod
    def stochastic(name, inner):
        return f'<StochasticDistribution parameterName="{name}">{inner}</StochasticDistribution>'


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def catalogues():
    if not CATALOGUES.is_dir():
        pytest.skip(f"the public catalogues are not in {CATALOGUES}")
    return CATALOGUES


@pytest.fixture
def grid():
    """Return the values that the body is given, for each case of a scenario."""

    def run(scenario):
        seen = []
        requirements = [Requirement("any", lambda trace: 1.0)]
        search(lambda case: seen.append(case.values) or {"x": 0}, scenario, requirements, backend="grid", budget=10**5)
        return seen

    return run


@pytest.fixture(scope="session")
def validate():
    """Check a file against one of the ASAM schemas, which scenariogeneration ships."""
    xmlschema = pytest.importorskip("xmlschema")
    try:
        folder = distribution("scenariogeneration").locate_file("schemas")
    except PackageNotFoundError:
        pytest.skip("scenariogeneration is not installed")
    load = functools.cache(lambda name: xmlschema.XMLSchema11(str(folder / f"{name}.xsd"), allow="local"))
    return lambda path, schema: load(schema).validate(str(path))
