"""gateway profiles, gateway schema."""

from typing import Annotated

import typer

from gateway.cli.options import JsonOption, print_json, print_table


def profiles(
    name: Annotated[
        str | None, typer.Argument(metavar="[PROFILE]", help="A built-in name or a path.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List the built-in profiles, or print one's reference page."""
    from gateway.commands.meta import describe_device
    from gateway.config.load import DeviceSpec
    from gateway.config.model import builtin_profiles, load_profile
    from gateway.config.profile_page import profile_page
    from gateway.config.site import DeviceConfig

    if name and as_json:
        print_json(describe_device(DeviceSpec(name, DeviceConfig(bus="any"), load_profile(name)), {}))
        return
    if name:
        print(profile_page(load_profile(name)), end="")
        return
    listed = [
        {
            "name": model.name,
            "description": model.profile.description,
            "points": sum(not point.hidden for point in model.points.values()),
            "procedures": len(model.procedures),
        }
        for model in map(load_profile, builtin_profiles())
    ]
    if as_json:
        print_json(listed)
    else:
        print_table(list(listed[0]), [[str(cell) for cell in row.values()] for row in listed])


def schema(
    profile: Annotated[bool, typer.Option("--profile", help="For profiles, not site configs.")] = False,
    as_json: Annotated[bool, typer.Option("--json", hidden=True)] = True,
) -> None:
    """Print the JSON Schema that gives an editor completion."""
    import json

    from gateway.config.schema import json_schema

    print(json.dumps(json_schema(profile=profile), indent=1))
