"""Points and sites from the text that a user would write."""

import json
import tempfile
from pathlib import Path

from gateway.config.model import load_profile


def model_of(points, **profile):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "profile.yaml"
        path.write_text(json.dumps({"points": points, **profile}))
        return load_profile(str(path))


def point_of(**keys):
    return model_of({"p": {"address": 0, **keys}}).points["p"]
