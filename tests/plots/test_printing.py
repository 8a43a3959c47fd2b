"""Names in other scripts, and pictures for formats without transparency."""

import io
import warnings

import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.text import Text

import noma_cvx as nc
from noma_cvx.plots import fonts
from noma_cvx.plots.printing import without_transparency


def sweep_of(name):
    system = nc.System(power=1, files={"A": 1}, users={name: {"wants": "A", "alpha": 1}})
    return nc.sweep(nc.max_min_rate, system, {f"users.{name}.alpha": [0.1, 1]})


@pytest.mark.parametrize("ending", ["png", "pdf", "eps"])
def test_another_font_supplies_what_the_first_lacks(tmp_path, ending):
    # Matplotlib ships this letter in STIX, but not in DejaVu.
    with warnings.catch_warnings(action="error", category=UserWarning):
        ax = sweep_of("の").plot(quantity="rates", label="の")
        nc.save(ax, tmp_path / f"name.{ending}", columns=1)
    named = [text for text in ax.figure.findobj(Text) if "の" in text.get_text()]
    assert len(named) >= 2 and all(len(text.get_fontfamily()) == 2 for text in named)


def test_one_warning_if_no_font_has_the_name(tmp_path, monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda character: None)
    curve = sweep_of("用户")
    with pytest.warns(nc.NomaWarning, match="'用户'.*Install a font") as said:
        ax = curve.plot()
        nc.save(ax, tmp_path / "name.png")
        nc.save(ax, tmp_path / "name.pdf", columns=1)
    assert len(said) == 1


def test_bands_in_eps_are_pale_and_the_figure_is_left_as_it_was(tmp_path, caplog):
    system = nc.System(power=1, files={"A": 1}, users={"i": {"wants": "A", "alpha": 1}})
    run = nc.simulate(system, draws=20, sweep={"power": [1, 2]}, schemes=[], engine="cvxpy", jobs=1)
    ax = run.plot()

    def pixels():
        ax.figure.savefig(file := io.BytesIO(), format="png")
        return imread(io.BytesIO(file.getvalue()))

    before, (band,) = pixels(), ax.collections
    nc.save(ax, tmp_path / "run.eps")
    assert "transparency" not in caplog.text
    assert list(ax.collections) == [band] and band.get_visible()
    # The blue #0072B2, at 18% on white.
    assert "0.82 0.9 0.946 setrgbcolor" in (tmp_path / "run.eps").read_text("latin-1")
    with without_transparency(ax.figure):
        assert np.abs(pixels() - before).mean() < 0.01
