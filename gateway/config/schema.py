"""JSON Schema for editors."""

from types import GenericAlias
from typing import Any

from pydantic import create_model
from pydantic.json_schema import GenerateJsonSchema

from gateway.config.point import PointConfig
from gateway.config.procedure import ProcedureConfig
from gateway.config.profile import ProfileConfig
from gateway.config.site import BusConfig, DeviceConfig, SiteConfig


class _ForEditors(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False

    def default_schema(self, schema: Any) -> dict[str, Any]:
        result = self.generate_inner(schema["schema"])
        default = schema.get("default")
        return (
            result | {"default": default}
            if type(default) in (bool, int, float, str) and default != ""
            else result
        )


def _typed(base: Any, **sections: Any) -> Any:
    """The loader validates these sections entry by entry, so their models leave the entries open."""
    fields: dict[str, Any] = {
        key: (GenericAlias(dict, (str, entry)), base.model_fields[key]) for key, entry in sections.items()
    }
    return create_model(base.__name__, __base__=base, **fields)


def json_schema(*, profile: bool = False) -> dict[str, Any]:
    parts = {"points": PointConfig, "procedures": ProcedureConfig}
    if profile:
        model = _typed(ProfileConfig, **parts)
    else:
        model = _typed(SiteConfig, buses=BusConfig, devices=_typed(DeviceConfig, **parts))
    schema: dict[str, Any] = model.model_json_schema(schema_generator=_ForEditors)
    if not profile:
        # In a site these may override a profile, which supplies the rest.
        for name, definition in schema["$defs"].items():
            if name == "ProcedureConfig" or name.startswith("Follows"):
                definition.pop("required", None)
    return {"$schema": _ForEditors.schema_dialect, **schema}
