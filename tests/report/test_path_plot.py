"""The plot of paths draws the paths of the run, and finds those that diverge."""

import numpy as np
import pytest

import weaksde
from support.cli import invoke
from support.problems import GBM, results_of, sample, scalar, study


def test_the_drawn_paths_are_those_of_the_run():
    chosen = study(GBM, ["EM", "MT"], [0.3, 0.15], "x", ("MT", 0.05), samples=3)
    row = results_of(chosen).series("EM", "x")[1]
    lines = weaksde.plot_paths(chosen, step=0.15).axes[0].lines
    own, reference = (np.array([line.get_xydata() for line in lines[k::2]]) for k in (0, 1))
    assert (own.shape, reference.shape) == ((3, 8, 2), (3, 21, 2))
    assert own[0, -2:, 0] == pytest.approx([0.9, 1])
    assert own[:, -1, 1].mean() == pytest.approx(row.mean, rel=1e-13)
    assert (own[:, -1, 1] - reference[:, -1, 1]).mean() == pytest.approx(row.error, rel=1e-12)


def test_the_first_path_that_diverges_is_drawn():
    arguments = scalar("-x^3", 1, 0, 8), ["TS1", "EM"], [0.5, 0.125], "x", {"scheme": "none"}
    figure = weaksde.plot_paths(study(*arguments), diverged=True)
    number = int(figure.get_suptitle().split()[2])
    before, with_it = (sample(*arguments, n).series("EM", "x")[0] for n in (number, number + 1))
    assert (before.diverged, with_it.diverged) == (0, 1)
    assert [axes.get_title().split(" by")[0] for axes in figure.axes] == ["TS1", "EM: overflows"]


def test_a_long_path_keeps_its_oscillation_and_the_nodes_before_its_fault():
    none = {"scheme": "none"}
    swinging = weaksde.plot_paths(
        study(scalar("-1.999*x", 0, 1, 4096), "EM", 1, "x", none), count=1
    )
    signs = np.sign(swinging.axes[0].lines[0].get_ydata()[:100])
    assert (signs[1:] == -signs[:-1]).all()
    assert "one node in 3" in swinging.legends[0].get_texts()[0].get_text()

    chosen = study(scalar("-x^3", 1, 0, 5000), "EM", 0.25, "x", none)
    times, values = weaksde.plot_paths(chosen, diverged=True).axes[0].lines[0].get_data()
    before = np.flatnonzero(np.isfinite(values))[-20:]
    assert set(np.diff(times[before])) == {0.25}
    assert abs(values[before[-1]]) > 1e20


def test_a_decay_is_drawn_from_its_start():
    chosen = study(scalar("-8*x", "x", 1, 4), "EM", "1/16", "x^2", {"scheme": "none"}, times=16)
    results = results_of(chosen)
    assert weaksde.plot_paths(chosen).axes[0].get_ylim()[1] > 1
    assert weaksde.plot(results, kind="time").axes[0].get_ylim()[1] > results.history[0].mean


def test_the_figure_says_what_has_no_value():
    own = {"own_schemes": {"R": {"base": "EM", "extrapolate": True}}}
    chosen = study(scalar("-x^3", 0, 3.5, 4), "R", 0.125, "x", [0], **own)
    titles = [axes.get_title() for axes in weaksde.plot_paths(chosen, diverged=True).axes]
    assert [title.split(" by")[0] for title in titles] == ["R", "R, its run at 2h: overflows"]
    figure = weaksde.plot_paths(
        study(scalar(-2, 0, 1, 1), "EM", 0.5, ["x", "log(x)"], [0, 0]), diverged=True
    )
    assert " ".join(figure.get_suptitle().split()).endswith("EM has no value for log(x)")


def test_the_search_ignores_the_references_scheme_at_the_coarse_steps():
    chosen = study(scalar("-x^3", 1, 2, 4), "TS1", [0.5, 0.25], "x", ("EM", "1/64"), strong="L2")
    with pytest.raises(weaksde.WeakSDEError, match="none of the first"):
        weaksde.plot_paths(chosen, diverged=True)


def test_the_paths_command(stores, tmp_path):
    command = "paths", stores / "all.toml", "-o", tmp_path / "p.svg"
    assert "none of the first 5,003" in invoke(*command, "--diverged", status=1).stderr
    assert "Choose from x" in invoke(*command, "--variable", "y", status=2).stderr
    assert not (tmp_path / "p.svg").exists()
    invoke(*command, "--set", "sigma=0.2", "--count", 1, "--step", "1/16")
    assert "<svg" in (tmp_path / "p.svg").read_text()
