import numpy as np
import pandas as pd
import pytest
import xarray as xr
from textbook import BRUSSELATOR

import refugia as rf
from refugia import plot
from refugia.plot import tables

MODEL = rf.load("chakraborty2017")


@pytest.fixture
def saved(tmp_path):
    def save(result):
        rf.save_csv(result, tmp_path / "result.csv")
        return pd.read_csv(tmp_path / "result.csv", engine="python")

    return save


def test_a_time_series_keeps_every_digit(saved):
    series = rf.solve(BRUSSELATOR, {"u": 1, "v": 1}, 5, times=6)
    table = saved(series)
    assert list(table) == ["t", "u", "v"] and (table.v == series.v).all()


def test_branches_and_bifurcations(saved):
    branches = rf.branches(MODEL, "m", (0, 0.3))
    table = saved(branches)
    assert list(table) == ["branch", "m", "stable", "N", "P"]
    assert table.P.tolist() == [float(each) for branch in branches for each in branch.state.sel(species="P")]
    points = rf.bifurcations(MODEL, "m", (0, 0.3))
    table = saved(points)
    assert table.kind.tolist() == [point.kind for point in points]
    assert table["state N"].tolist() == [point.state["N"] for point in points]
    assert saved([]).empty


def test_cycle_branches(saved):
    (branch,) = rf.cycle_branches(MODEL, "m", (0, 0.3))
    table = saved([branch])
    assert (table["maximum N"] == branch.maximum.sel(species="N")).all() and (table.period == branch.period).all()
    assert (table["multipliers 0 real"] == branch.multipliers[:, 0].real).all()


def test_an_array_whose_every_entry_belongs_to_a_species(saved):
    heights = xr.DataArray(
        np.arange(8).reshape(2, 2, 2), {"value": [0.1, 0.2], "species": ["N", "P"]}, ("value", "peak", "species")
    )
    table = saved(heights.rename("peak of").assign_attrs(parameter="m"))
    assert table.to_dict("list") == {"m": [0.1, 0.1, 0.2, 0.2], "peak of N": [0, 2, 4, 6], "peak of P": [1, 3, 5, 7]}


def test_curves(saved):
    curve = rf.Curve("hopf", {"m": np.array([0.1, 0.2]), "A": np.array([3.0, 4.0])}, {"N": np.array([1 / 3, 2])})
    table = saved(rf.Diagram([curve], [rf.SpecialPoint("cusp", {"m": 0.5, "A": 6}, {"N": 7})]))
    assert table["state N"].tolist() == [1 / 3, 2, 7] and table.number.tolist() == [1, 1, 2]


def test_a_map_as_a_result_and_as_a_figure(saved):
    found = rf.region_map(MODEL, {"m": (0, 0.9), "A": (0, 9)}, points=12)
    figure, (ax,) = plot.panels()
    plot.regions(ax, found.region)
    for table in saved(found), tables.of_figure(figure):
        assert len(table) == 144
        assert all(found.region.sel(m=row.m, A=row.A) == row.region for row in table.itertuples())
    np.testing.assert_array_equal(saved(found).N, found.state.sel(species="N").values.ravel())


@pytest.mark.parametrize("wrong", [3, "text", [1, 2], MODEL, {"a": 1}])
def test_other_things_are_refused(wrong, tmp_path):
    with pytest.raises(rf.RefugiaError, match="time series"):
        rf.save_csv(wrong, tmp_path / "result.csv")
    assert not any(tmp_path.iterdir())


def test_fields_come_cell_by_cell(saved):
    run = rf.simulate(BRUSSELATOR, (6, 9), 1, 3, frames=4, seed=0)
    for table in tables.of_figure(plot.patterns([run], ["$b$ = 3"], "u")), saved(run.isel(t=-1)):
        np.testing.assert_array_equal(table.pivot(index="y", columns="x", values="u"), run.u[-1])
    with pytest.raises(rf.RefugiaError, match="isel"):
        saved(run)


def test_each_kind_of_mark_is_named_and_placed():
    figure, (lines, bars, mesh, image) = plot.panels(4)
    with plot.faint(lines):
        lines.plot([0, 1], [5, 6], label="prey")
    lines.plot([0, 1], [1 / 3, 2], label="prey $N_{1}$")
    lines.axvline(0.25)
    lines.scatter([7], [8])
    lines.set(xlabel=r"delay $\tau$", ylabel="density", title="Lines")
    bars.barh(["few", "many"], [2, 9])
    bars.set(xlabel="count", ylabel="kind")
    figure.colorbar(mesh.pcolormesh([0.1, 0.2], [1, 3], [[1, 2], [3, 4]]), label="height")
    image.imshow([[1, 2], [3, np.nan]])
    table = tables.of_figure(figure).set_index(["panel", "series"]).sort_index()
    assert table.loc["Lines", "prey N_1"].density.tolist() == [1 / 3, 2]
    assert table.loc["Lines", "prey, at the chapter's own values"].density.tolist() == [5, 6]
    assert table.loc[[("Lines", "level")], "delay tau"].tolist() == [0.25]
    assert table.loc[[("Lines", "points")], "density"].tolist() == [8]
    assert table.loc["panel 2"][["kind", "count"]].values.tolist() == [["few", 2], ["many", 9]]
    assert table.loc["panel 3"].query("x == 0.2 and y == 1").height.tolist() == [2]
    assert table.loc["panel 4"].query("x == 0 and y == 1").value.tolist() == [3]


def test_export_keeps_every_figure_and_keeps_names_as_text(tmp_path, monkeypatch):
    monkeypatch.setenv("REFUGIA_EXPORT", str(tmp_path))
    names = []
    for title in ("Figure 1", "Figure 1", "../../Figure/1.", "?"):
        figure, (ax,) = plot.panels()
        ax.plot([-1.0, 2], [len(names), -4.0], label="=1+1")
        ax.set(title="@β", xlabel="+x", ylabel="series")
        names.append(plot.output(figure, title, "")[1]["refugia"]["files"])
    assert names == ["figure-1", "figure-1-2", "figure-1-3", "figure"]
    assert {path.name for path in tmp_path.iterdir()} == {f"{n}.{end}" for n in names for end in ("pdf", "svg", "csv")}
    assert (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF") and "<svg" in (
        tmp_path / "figure.svg"
    ).read_text()
    lines = (tmp_path / "figure-1-2.csv").read_text("utf-8-sig").splitlines()
    assert lines[:2] == ["panel,series,'+x,series (2)", "'@β,'=1+1,-1.0,1.0"]
