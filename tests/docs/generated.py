"""The files that are made from the code. `python -m tests.docs.generated` rewrites them."""

import json
from pathlib import Path

from gateway.config.model import builtin_profiles, load_profile
from gateway.config.profile_page import profile_page
from gateway.config.schema import json_schema

ROOT = Path(__file__).parents[2]


def generated_files():
    pages = {
        ROOT / f"docs/profiles/{name}.md": profile_page(load_profile(name)) for name in builtin_profiles()
    }
    schemas = {"site": json_schema(), "profile": json_schema(profile=True)}
    return pages | {
        ROOT / f"config/{name}.schema.json": json.dumps(schema, indent=1) + "\n"
        for name, schema in schemas.items()
    }


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text)
