import json

import pytest
from known import as_begun_earlier, downlink

import noma_cvx as nc
from noma_cvx.studies.monte_carlo import chunks
from noma_cvx.studies.monte_carlo import simulate as running

LINK = downlink(1, [1])


def run(folder, draws=50, system=LINK, **options):
    return nc.simulate(system, draws=draws, schemes=[], output=folder, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def refused(folder, message, **options):
    before = contents(folder)
    with pytest.raises(nc.InputError, match=message):
        run(folder, progress=pytest.fail, **options)
    assert contents(folder) == before


@pytest.mark.parametrize("name", ["summary.csv", "summary.json", "cdf.png", "sweep_time.png"])
def test_a_file_of_the_users_is_not_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    refused(tmp_path, f"would replace {name}", sweep={"power": [1, 2]})


def test_nor_is_a_saved_result_or_a_table_that_was_edited(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    nc.save(run(tmp_path), tmp_path / "other/summary.json")
    refused(tmp_path / "other", "would replace summary.json")
    with (tmp_path / "summary.csv").open("a") as table:
        table.write("a remark")
    refused(tmp_path, "would replace summary.csv", draws=60)


def test_nor_is_a_file_that_appears_during_the_run(tmp_path):
    with pytest.warns(nc.NomaWarning, match=r"wins\.new\.csv"):
        run(tmp_path, progress=lambda *_: (tmp_path / "wins.csv").write_text("mine"))
    assert (tmp_path / "wins.csv").read_text() == "mine"


@pytest.mark.parametrize("ledger", [True, False], ids=["now", "before the ledger"])
def test_a_folder_takes_more_draws_and_not_fewer(tmp_path, ledger):
    run(tmp_path, 200)
    if not ledger:
        (tmp_path / "noma-cvx.sha256").unlink()
    refused(tmp_path, "a finished run of 200 draws", draws=50)
    run(tmp_path, 300)
    assert nc.load_result(tmp_path).draws == run(tmp_path, 300).draws == 300


def test_a_plot_of_an_earlier_deadline_does_not_stay(tmp_path):
    run(tmp_path, sweep={"power": [1, 2]}, deadline=1)
    assert (tmp_path / "sweep_outage.png").exists()
    run(tmp_path, sweep={"power": [1, 2]})
    assert not (tmp_path / "sweep_outage.png").exists()


def test_an_earlier_run_of_a_sweep_that_is_now_refused_resumes(tmp_path, monkeypatch):
    options = {"system": LINK.replace({"users.u0.snr": "9 dB"}), "sweep": {"power": [1, 2]}}
    with monkeypatch.context() as patch:
        patch.setattr(running, "refuse_unused", lambda *given: None)
        run(tmp_path, **options)
    as_begun_earlier(tmp_path)
    monkeypatch.setattr(chunks, "draw_gains", pytest.fail)
    with pytest.warns(nc.NomaWarning, match="SNR at full power"):
        assert len(run(tmp_path, **options).sweep) == 2


def test_chunks_of_other_versions_are_recorded_when_they_are_reused(tmp_path, monkeypatch):
    other = chunks.versions() | {"numba": "0.1"}
    with monkeypatch.context() as patch, pytest.warns(nc.NomaWarning):
        patch.setattr(chunks, "versions", lambda: other)
        run(tmp_path)
    with pytest.warns(nc.NomaWarning, match=r"other versions: numba 0\.1"):
        run(tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text())
    assert saved["other_versions"] == {"numba": ["0.1"]}
