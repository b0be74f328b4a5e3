import struct
from pathlib import Path

import pytest

from gateway.config.model import load_profile
from gateway.importers.convert import import_file
from gateway.importers.draft import Options
from gateway.points.codec import decode

FILES = Path(__file__).parent / "files"


class Result:
    """An import, with its profile loaded again as a user's would be."""

    def __init__(self, source, profile, options):
        self.report = import_file(source, Options(**options))
        self.text = self.report.profile()
        profile.write_text(self.text, encoding="utf-8")
        self.points = load_profile(str(profile)).points
        self.assumed = " ".join(self.report.assumptions)
        self.unused = {row.where.line: row.reason for row in self.report.unused}
        self.places = {name: (point.table, point.address) for name, point in self.points.items()}

    def value(self, name, *registers):
        assert self.points[name].layout.registers == len(registers)
        return decode(self.points[name], struct.pack(f">{len(registers)}H", *registers), {})


@pytest.fixture
def imported(tmp_path):
    """Imports text or bytes; with neither, the sample file of that name."""

    def run(content=None, name="list.csv", **options):
        source = FILES / name if content is None else tmp_path / name
        if content is not None:
            source.write_bytes(content.encode() if isinstance(content, str) else content)
        return Result(source, tmp_path / "profile.yaml", options)

    return run
