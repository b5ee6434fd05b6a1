"""What the map of an analysis says and draws."""

import pytest
from textbook import HAZRA, make

import refugia as rf
from refugia.notebook import maps


@pytest.fixture
def shown(monkeypatch):
    """Show a map, and return its axes and its words."""

    def show(model, ranges):
        figures, said = [], []
        monkeypatch.setattr(rf.plot, "show", lambda figure, *_, **__: figures.append(figure))
        monkeypatch.setattr(maps, "say", said.append)
        rf.overview.show_map(model, ranges, quick=True)
        return figures[0].axes[0], "\n".join(said)

    return show


def test_the_special_points_are_marked_and_the_bistable_parts_hatched_and_named(shown):
    ax, text = shown(HAZRA, {"phi": (0.25, 5), "xi": (0, 9)})
    marks = {each.get_text(): each.xy for each in ax.texts if hasattr(each, "xy")}
    assert marks == {"BT": pytest.approx((0.818712, 0.713581), 1e-5), "cusp": pytest.approx((4.386928, 8.27155), 1e-5)}
    (area,) = (each.get_path() for name, each in ax.artists[0].hatched.items() if "only y left" in name)
    assert area.contains_point((1.5, 2.5)) and not area.contains_point((1.5, 5))
    assert "steady coexistence or only y left" in text and "Bogdanov-Takens" in text


def test_the_limits_of_a_bistable_part_belong_to_their_parameters(shown):
    _, text = shown(make({"x": "x*(1 - x - a*y)", "y": "y*(1 - y - b*x)"}, a=2, b=2), {"a": (0.2, 3), "b": (2, 7)})
    assert "| only y left or only x left | 72% | 1.01 to 3 | 2 to 7 |" in text


def test_a_map_without_bistability_says_so_and_owns_to_a_singular_state(shown):
    _, text = shown(rf.load("sambath2013"), {"M": (0.1, 0.4), "d12": (0, 8)})
    assert "At no point" in text and "singular state" in text
