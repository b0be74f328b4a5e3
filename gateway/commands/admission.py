"""Who may do what. The door and the integrations ask here, so they cannot disagree."""

from gateway.commands.command import Refusal
from gateway.commands.corrections import procedures_of
from gateway.config.compile_procedure import Procedure
from gateway.config.load import DeviceSpec
from gateway.config.problems import suggest
from gateway.points.point import Point
from gateway.points.values import shown


def find_point(spec: DeviceSpec, name: str) -> Point:
    point = spec.model.points.get(name)
    if point is None or point.hidden:
        names = [key for key, other in spec.model.points.items() if not other.hidden]
        raise Refusal("unknown_target", f"{spec.name} has no point {shown(name)}; {suggest(name, names)}")
    return point


def find_procedure(spec: DeviceSpec, name: str) -> Procedure:
    procedures = procedures_of(spec.model)
    if name not in procedures:
        raise Refusal(
            "unknown_target", f"{spec.name} has no procedure {shown(name)}; {suggest(name, procedures)}"
        )
    return procedures[name]


def forbids(spec: DeviceSpec, target: Point | Procedure) -> Refusal | None:
    """Why the config does not let anyone write this point or run this procedure, if it does not."""
    is_point = isinstance(target, Point)
    if isinstance(target, Point) and not target.writable:
        return Refusal("read_only", f"{target.name} is read-only")
    if spec.config.read_only and (isinstance(target, Point) or target.writes):
        return Refusal("read_only", f"{spec.name} is `read_only` in the site config")
    if target.guarded and target.name not in spec.config.allow:
        verb = "write" if is_point else "run"
        return Refusal("guarded", f"{target.name} is guarded; to {verb} it, add it to {spec.name}'s `allow`")
    return None
