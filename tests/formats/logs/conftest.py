import json
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from pytest_adsearch.cli.main import main


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    """Run `adsearch monitor` on a path, or on text as a CSV file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def check(log, formula, *options):
        if isinstance(log, str):
            Path("drive.csv").write_text(log, encoding="utf-8")
            log = "drive.csv"
        status = main(["monitor", str(log), "--json", *(["-f", formula] if formula else []), *options])
        out, err = capsys.readouterr()
        result = json.loads(out)["traces"][0] if out else {}
        verdict = result.get("verdicts", [{}])[0]
        return SimpleNamespace(
            status=status,
            margin=verdict.get("margin"),
            time=verdict.get("time"),
            notes=" ".join(result.get("notes", ())),
            err=err,
            json=result,
        )

    return check
