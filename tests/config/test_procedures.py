import pytest

from gateway.config.problems import ConfigError
from tests.support.models import model_of

POINTS = {
    "mode": {"address": 0, "enum": {"0": "run", "1": "setup"}},
    "level": {"address": 1, "max": 10},
    "key": {"address": 5, "write_only": True, "guarded": True},
    "reading": {"table": "input", "address": 0},
}


@pytest.mark.parametrize(
    ("procedure", "cause"),
    [
        ({}, "steps: missing"),
        ({"steps": [{}]}, "exactly one of"),
        ({"steps": [{"write": {"levl": 1}}]}, "did you mean level?"),
        ({"steps": [{"write": {"level": 11}}]}, "above the maximum"),
        ({"steps": [{"write": {"mode": "stup"}}]}, "stup is not known"),
        ({"steps": [{"write": {"reading": 1}}]}, "cannot write the input table"),
        ({"steps": [{"write": {"level": 1, "key": 1}, "together": True}]}, "follow each other"),
        ({"steps": [{"check": "mode == 'Setup'"}]}, "did you mean setup?"),
        ({"steps": [{"check": "key == 1"}]}, "write-only"),
        ({"steps": [{"check": "later"}, {"set": {"later": 1}}]}, "later is not known"),
        ({"steps": [{"wait": "level > 1"}]}, "needs a `timeout`"),
        ({"steps": [{"sleep": 1, "timeout": 1}]}, "does not apply"),
        ({"steps": [{"set": {"x": "exec('1')"}}]}, "is not allowed"),
        ({"steps": [{"sleep": 1}], "requires": [{"write": {"level": 1}}]}, "only `check` steps"),
        ({"steps": [{"sleep": 1}], "finally": [{"read": "nothing"}]}, "no point nothing"),
        ({"steps": [{"sleep": 1}], "args": {"level": {}}}, "a point's name too"),
        ({"steps": [{"sleep": 1}], "args": {"x": {"max": 1, "default": 2}}}, "above the maximum"),
        ({"steps": [{"sleep": 1}], "args": {"x": {"type": "enum"}}}, "go together"),
    ],
)
def test_a_procedure_is_validated_when_it_loads(procedure, cause):
    with pytest.raises(ConfigError) as raised:
        model_of(POINTS, procedures={"go": procedure})
    assert cause in str(raised.value)


def test_a_procedure_that_writes_a_guarded_point_is_guarded():
    procedures = {"a": {"steps": [{"write": {"key": 1}}]}, "b": {"steps": [{"write": {"mode": "setup"}}]}}
    assert [
        procedure.guarded for procedure in model_of(POINTS, procedures=procedures).procedures.values()
    ] == [True, False]
