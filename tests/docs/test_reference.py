"""The docs agree with the code."""

import json
import re

import jsonschema
import pytest
import yaml

from gateway.config.load import load_site
from gateway.config.model import PROFILE_DIR, load_profile
from gateway.config.schema import json_schema
from gateway.points.values import Quality
from tests.docs.generated import ROOT, generated_files

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SITE_KEYS = set(json_schema()["properties"])
SMALLEST_SITE = "buses: {b: {tcp: 127.0.0.1}}\ndevices: {d: {bus: b, profile: fcl1210}}\n"


def test_generated_files_are_current():
    stale = [path.name for path, text in generated_files().items() if path.read_text() != text]
    assert not stale, "run: python -m tests.docs.generated"


@pytest.mark.parametrize(
    "path",
    [*sorted((ROOT / "config").glob("*.yaml")), *sorted(PROFILE_DIR.glob("*.yaml"))],
    ids=lambda path: path.name,
)
def test_examples_and_profiles_load_and_fit_the_schema(path):
    is_profile = path.parent == PROFILE_DIR
    assert load_profile(str(path)).points if is_profile else load_site(path).devices
    assert is_profile or path.read_text().startswith("# yaml-language-server: $schema=site.schema.json\n")
    jsonschema.validate(
        json.loads(json.dumps(yaml.safe_load(path.read_text()))), json_schema(profile=is_profile)
    )


def test_the_schema_catches_a_misspelt_key():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            {"buses": {}, "devices": {"d": {"bus": "b", "points": {"p": {"adress": 1}}}}}, json_schema()
        )


def test_every_key_and_quality_is_documented():
    text = "".join(
        (ROOT / f"docs/{page}.md").read_text()
        for page in ("configuration", "points", "writing-a-profile", "topics")
    )
    schemas = [json_schema(), json_schema(profile=True)]
    keys = {
        key
        for schema in schemas
        for model in (schema, *schema["$defs"].values())
        for key in model.get("properties", ())
    }
    assert not [key for key in (*keys, *Quality) if not re.search(f"`{key}[`:]", text)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_yaml_examples_load_and_links_lead_somewhere(page, tmp_path, monkeypatch):
    text = page.read_text()
    for name in re.findall(r"\$\{(\w+)\}", text):
        monkeypatch.setenv(name, "a-secret-of-some-length")
    for block in re.findall(r"```yaml\n(.*?)```", text, re.DOTALL):
        keys = set(re.findall(r"^(\w+):", block, re.MULTILINE))
        for file in re.findall(r"(?:password|token)_file: ([\w.-]+)", block):
            (tmp_path / file).write_text("a-secret-of-some-length")
        if "points" in keys:
            for name in {"profile.yaml", *re.findall(r"profile: ([\w-]+\.yaml)", text)}:
                (tmp_path / name).write_text(block)
            assert load_profile("profile.yaml", tmp_path).points
        elif keys <= SITE_KEYS:
            rest = "".join(line for line in SMALLEST_SITE.splitlines(True) if line.split(":")[0] not in keys)
            (tmp_path / "site.yaml").write_text(block + rest)
            assert load_site(tmp_path / "site.yaml").devices
    for target, _, anchor in (link.partition("#") for link in re.findall(r"\]\((?!https?:)([^)]+)\)", text)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [
            re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
        ]


def test_the_readme_leads_to_every_page():
    readme = (ROOT / "README.md").read_text()
    assert not [page.name for page in PAGES[1:] if f"({page.relative_to(ROOT)})" not in readme]
