"""Starts from files, as other programs write them."""

import numpy as np
import pytest

import genscheme

MODEL = (
    "species = {'Na+': 1, 'Cl-': 2}\nbox = [4, 5, 6]\npair = 'r**-12'\ntruncation = 'smoothed'\n"
)
HEAD = '3\nLattice="4 0 0 0 5 0 0 0 6" Properties=species:S:1:pos:R:3\n'
FRAME = HEAD + "Cl 1 1 1\nNa 2.5 2 2\nCl 3 4 5e0\n"
DATA = """LAMMPS data file

3 atoms
2 atom types

0 4 xlo xhi
0 5 ylo yhi
0 6 zlo zhi

Atoms # charge

3 2 -1 3 4 5
1 2 -1 1 1 1
2 1 1 2.5 2 2
"""


def load(folder, content, name="start @1.xyz"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    (folder / "model.py").write_text(f"{MODEL}start = {name!r}")
    return genscheme.load(folder / "model.py")


@pytest.mark.parametrize(
    "content",
    [
        FRAME,
        FRAME.replace("2.5", "0.5") + FRAME + "\n\n",
        FRAME.replace("\n", "\r").encode("utf-16"),
        FRAME.replace("Na", "1").replace("Cl", "2"),
        FRAME.replace("Na", "Na+").replace("Cl", "Cl-").replace(HEAD, "3\na plain title\n"),
        DATA,
    ],
    ids=["xyz", "last frame", "utf-16", "types", "plain", "lammps"],
)
def test_particles_are_sorted_into_their_species(tmp_path, content):
    assert load(tmp_path, content).start == (2.5, 2, 2, 1, 1, 1, 3, 4, 5)


@pytest.mark.filterwarnings("ignore::genscheme.GenSchemeWarning")
def test_a_written_trajectory_is_a_start(tmp_path):
    from particle_systems import salt

    run = salt(1e-2).sample(
        0.02, 3, 1, warmup=0, seed=1, progress=False, output=tmp_path / "run.xyz"
    )
    model = genscheme.Particles(
        {"Ca": 6, "urea": 3, "Cl": 12}, [6, 7, 8], start=tmp_path / "run.xyz"
    )
    np.testing.assert_allclose(model.start, run.positions[0, -1], atol=1e-6)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (FRAME.replace("Na", "Cl"), "holds 3 of Cl, which do not match"),
        (FRAME.replace("0 6", "0 7"), r"set box = \[4, 5, 7\]"),
        (FRAME.replace("0 0 5", "0 1 5"), "oblique"),
        ("1\n\nNa 0 0 0\n", "holds 1 particles and species lists 3"),
        (FRAME[:-12], "cannot read .* as extended XYZ"),
        ("", "cannot read"),
        (FRAME.replace("2.5 2 2", "1 1 1.01"), r"0 \(Na\+\).* 1 \(Cl-\)"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(tmp_path, content, said):
    with pytest.raises(genscheme.InputError, match=said):
        load(tmp_path, content)
