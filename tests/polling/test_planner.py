from itertools import combinations, pairwise

from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.config.model import load_profile
from gateway.config.profile import Limits
from gateway.points.layout import Layout
from gateway.points.point import Point
from gateway.polling.plan import make_plan, poll_groups, polled_points
from gateway.polling.planner import plan_reads
from tests.support.models import model_of


@st.composite
def cases(draw):
    table, points, address = draw(st.sampled_from(["holding", "coil"])), [], 0
    for index in range(draw(st.integers(1, 8))):
        address += draw(st.integers(0, 12))
        size = 1 if table == "coil" else draw(st.sampled_from([1, 2, 4]))
        points.append(Point(name=f"p{index}", table=table, address=address, layout=Layout(registers=size)))
        address += size
    edge = draw(st.sampled_from(points)).address
    limits = Limits(
        max_read=draw(st.integers(4, 30)), max_gap=draw(st.integers(0, 12)), regions={table: [(edge, 999)]}
    )
    return points, limits, edge, draw(st.integers(1, 30))


def cost(groups, request_cost):
    counts = [group[-1].end - group[0].address for group in groups]
    return sum(
        request_cost + ((count + 7) // 8 if groups[0][0].table == "coil" else count * 2) for count in counts
    )


def is_legal(group, limits, edge):
    start, end = group[0].address, group[-1].end
    gaps_fit = all(b.address - a.end <= limits.max_gap for a, b in pairwise(group))
    return end - start <= limits.max_read and gaps_fit and not start < edge < end


@settings(max_examples=400)
@given(cases())
def test_the_plan_is_legal_and_as_cheap_as_brute_force(case):
    points, limits, edge, request_cost = case
    planned = [list(block.points) for block in plan_reads(points[::-1], limits, request_cost)]
    assert [point for group in planned for point in group] == points
    assert all(is_legal(group, limits, edge) for group in planned)
    every_split = (
        [points[a:b] for a, b in pairwise((0, *cuts, len(points)))]
        for size in range(len(points))
        for cuts in combinations(range(1, len(points)), size)
    )
    legal = [groups for groups in every_split if all(is_legal(group, limits, edge) for group in groups)]
    assert cost(planned, request_cost) == min(cost(groups, request_cost) for groups in legal)


def reads(model, points=None):
    plan = make_plan(model, points or polled_points(model), 20)
    return [(block.request.function, block.address, block.request.count) for block in plan.blocks]


def test_a_scale_shares_a_request_with_its_value_where_it_can():
    points = {f"p{n}": {"address": n} for n in range(6)} | {"p3": {"address": 3, "scale": {"from": "p4"}}}
    assert reads(model_of(points, max_read=4)) in ([(3, 0, 2), (3, 2, 4)], [(3, 0, 3), (3, 3, 3)])


def test_a_scale_that_cannot_is_read_before_and_after():
    model = load_profile("dam-e-rtd")
    assert reads(model, poll_groups(model, 1.0)[1.0]) == [(3, 0x100, 6), (4, 0x100, 12), (3, 0x100, 6)]


def test_the_protocols_own_limit_applies():
    assert sorted(count for *_, count in reads(model_of({f"p{n}": {"address": n} for n in range(250)}))) == [
        125,
        125,
    ]


def test_no_gap_setting_makes_the_pyrometer_read_what_it_must_not():
    model = load_profile("hikmicro-pyrometer")
    blocks = plan_reads(
        polled_points(model),
        model.limits.model_copy(update={"max_gap": 2000}),
        1000,
        others=model.points.values(),
    )
    read = {
        address for block in blocks if block.table == "holding" for address in range(block.address, block.end)
    }
    assert read.isdisjoint({0x222, 0x236, 0x258, 0x28F, 0x2A0, 0x2A1, 0x2F9})
    assert [(block.address, block.end) for block in blocks if block.table == "input"] == [
        (0x230, 0x232),
        (0x232, 0x234),
    ]
