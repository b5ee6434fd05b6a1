import numpy as np
import pytest
import xarray as xr
from matplotlib.cm import ScalarMappable
from textbook import make

from refugia import plot
from refugia.plot import tables

NAMES = np.array(["stable", "no coexistence", "Turing-Hopf", "a region with a long name", "ii"])


def random_map(seed):
    """Five regions with curved borders, some of them slivers."""
    rng, axis = np.random.default_rng(seed), np.linspace(0, 1, 150)
    x, y = np.meshgrid(axis, axis)
    height = rng.normal() * x + rng.normal() * y + rng.normal() * x * y
    borders = np.quantile(height, np.sort(rng.uniform(size=4) ** 2))
    return xr.DataArray(NAMES[np.searchsorted(borders, height)], {"b": axis, "a": 30 * axis})


@pytest.mark.parametrize("seed", range(4))
def test_a_name_is_inside_its_region_and_clear_of_later_marks_or_else_in_the_key(seed):
    region = random_map(seed)
    figure, (ax, _) = plot.panels(2)
    plot.regions(ax, region)
    plot.mark(ax, {f"point {i}": (30 * a, b) for i, (a, b) in enumerate(np.random.default_rng(seed).random((4, 2)))})
    figure.colorbar(ScalarMappable(), ax=ax)
    figure.draw_without_rendering()
    *labels, key = ax.artists[0].parts()
    for label in labels:
        box = label.get_window_extent()
        (left, bottom), (right, top) = ax.transData.inverted().transform(box)
        covered = region.sel(a=slice(left, right), b=slice(bottom, top))
        assert np.unique(covered).tolist() == [label.get_text().replace("\n", " ")]
        assert not any(box.overlaps(text.get_window_extent()) for text in ax.texts)
    named = [text.get_text().replace("\n", " ") for text in labels + key.get_texts()]
    assert sorted(named) == np.unique(region).tolist()
    assert figure.bbox.contains(*key.get_window_extent().min)


def test_a_region_one_cell_wide_is_drawn():
    names = np.full((40, 40), "stable", object)
    names[:, 20] = "Hopf"
    _, (ax,) = plot.panels()
    plot.regions(ax, xr.DataArray(names, {"b": np.arange(40), "a": np.arange(40)}))
    assert ax.patches[0].get_path().contains_point((20, 10))


def test_basins_are_drawn_and_listed_at_their_starts():
    """The prey persists if it starts above its Allee threshold, 0.23. The starts are 0.05, 0.15 and so on."""
    model = make({"N": "N*(N - 0.23)*(1 - N)", "P": "P*(1 - P)"})
    figure, (ax,) = plot.panels()
    plot.basin_map(ax, model, {"N": (0, 1), "P": (0, 2)}, 10)
    table = tables.of_figure(figure).query("series == 'map'")
    assert np.unique(table.N) == pytest.approx(np.arange(0.05, 1, 0.1))
    assert ((table.outcome == "steady coexistence") == (table.N > 0.23)).all()
    assert [patch.get_path().contains_point((0.99, 0.01)) for patch in ax.patches[:2]] == [False, True]
