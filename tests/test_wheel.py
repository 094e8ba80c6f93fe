import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def test_the_wheel_holds_every_package_and_its_data_and_nothing_else(tmp_path):
    command = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT]
    subprocess.run(command, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        shipped = {name for name in wheel.namelist() if ".dist-info/" not in name}
    packages = [ROOT / "pytest_adsearch", *ROOT.glob("plugins/adsearch_*"), *ROOT.glob("scenarios/adsearch_*")]
    sources = [(package, path) for package in packages for path in package.rglob("*") if path.is_file()]
    assert shipped == {
        path.relative_to(package.parent).as_posix() for package, path in sources if "__pycache__" not in path.parts
    }
