"""Heights, contacts, magnets and several sources on the command line."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
import xarray
from scipy import ndimage

import savart
from savart import simulate
from savart._arguments import unpack
from savart.cli import _invert, _outputs, _parse

SHAPE = (24, 28)
ROW, COLUMN = np.indices(SHAPE)
BAR = (abs(ROW - 6) < 3) & (abs(COLUMN - 13) < 11)
PADS = BAR * ((COLUMN < 6) + 2 * (COLUMN > 20))
FLAKE = (abs(ROW - 17) < 4) & (abs(COLUMN - 10) < 5)
RELIEF = 300.0 * (COLUMN > 18) + 100.0 * (ROW > 19)  # in nm; its median is zero
CHIP = """
[[source]]
kind = "magnet"
mask = "flake.npy"
direction = [1, 1, 0]
depth = "500nm"

[[source]]
mask = "bar.npy"
contacts = "pads.npy"
"""
ACROSS = "--current-through 13um,1um,13um,11um"


def finer(values):
    return np.kron(values, np.ones((3, 3), values.dtype))


@cache
def sources():
    seen = {"pixel": 1e-6, "height": 2e-6}
    device = simulate.device(finer(BAR), contacts=finer(PADS), amperes=[1e-3, -1e-3], **seen)
    return device, simulate.magnet(1e-3 * finer(FLAKE), direction=(1, 1, 0), depth=5e-7, **seen)


@pytest.fixture
def run(savart_command, monkeypatch):
    """Runs `invert` in a folder with the masks, and a map of the device, the flake and both."""
    for module in (_invert, _outputs):  # Rendering would take most of the time.
        monkeypatch.setattr(module, "save_picture", lambda figure, path: path.touch())
    device, flake = sources()
    for name, parts in {"device": [device], "magnet": [flake], "chip": [device, flake]}.items():
        np.save(name, simulate.superpose(parts, noise=0.003))
    for name, values in {"bar": BAR, "pads": PADS, "flake": FLAKE, "relief": RELIEF}.items():
        np.save(name, values)
    Path("chip.toml").write_text(CHIP)
    return lambda line, code=0: savart_command(
        f"invert --pixel 1um --out out --no-check {line}", code
    )


@pytest.fixture
def plan(run, monkeypatch):
    """Returns the arguments for `reconstruct` and the notes, without a solve."""
    commands = []
    monkeypatch.setattr(_invert.InvertCommand, "run", lambda self: commands.append(self))

    def planned(line):
        run(line)
        return commands[-1]._settings, " ".join(commands[-1]._notes)

    return planned


def test_distances_are_cropped_and_flipped_like_the_field(plan):
    field, gap = np.load("device.npy"), 2000 + RELIEF
    grid = {"x_um": np.arange(28), "y_um": np.arange(24)}
    np.savez("both.npz", Bz_T=field, gap_nm=gap, **grid)
    np.savez("gap.npz", gap_um=gap / 1000, **grid)
    for name, values in {"field": field, "gap": gap / 2}.items():
        tifffile.imwrite(f"{name}.tif", values)
    expected = 1e-9 * gap[2:, 1:25]
    turn = "--crop 2:,1:25 --flip x"
    for height in ("--height-channel gap_nm", "--height gap.npz"):
        settings, notes = plan(f"both.npz --channel Bz_T {turn} {height}")
        np.testing.assert_allclose(settings["height"], expected[:, ::-1])
        assert "from 2 µm to 2.4 µm" in notes
    settings, _ = plan(f"field.tif {turn} --height gap.tif --height-unit 2nm")
    np.testing.assert_allclose(settings["height"], expected[::-1, ::-1])


@pytest.mark.parametrize(
    ("flags", "middle", "sign"),
    [("2um", 2e-6, 1), ("-2um", -2e-6, -1), ("2um --topography-inverted", 2e-6, -1)],
)
def test_a_topography_adds_to_the_distance(plan, flags, middle, sign):
    # The file's unit is that of the field, and must not scale the topography.
    np.savez("scan.npz", B=np.load("device.npy"), Z=RELIEF - 7000, unit="mT")
    settings, _ = plan(
        f"scan.npz --channel B --topography-channel Z --height-unit nm --height {flags}"
    )
    np.testing.assert_allclose(settings["height"], middle + sign * 1e-9 * RELIEF)


def test_python_takes_heights_with_their_unit():
    gap = 2000 + RELIEF
    grid = {"pixel": (1e-6, 1e-6), "origin": (0.0, 0.0)}
    field = savart.io.FieldMap(np.ones(SHAPE), "T", **grid)
    found = unpack(field, {"height": savart.io.FieldMap(gap, "nm", **grid)})[1]["height"]
    np.testing.assert_allclose(found, 1e-9 * gap)
    array = xarray.DataArray(field.field, {"y": -1e-6 * ROW[:, 0], "x": 1e-6 * COLUMN[0]})
    heights = array.copy(data=gap).assign_attrs(units="nm").T
    found = unpack(array.assign_attrs(units="T"), {"height": heights})[1]["height"]
    np.testing.assert_allclose(found, 1e-9 * gap[::-1])
    moved = savart.io.FieldMap(gap, "nm", (1e-6, 1e-6), (3e-6, 0.0))
    for height, message in ((moved, "different x and y"), (savart.io.FieldMap(gap), "no unit")):
        with pytest.raises(savart.InputError, match=message):
            savart.reconstruct(field, height=height)


def test_parameters_to_fit_may_be_listed_or_repeated(plan):
    settings, _ = plan("device.npy --height 2um --fit height,tilt --fit anisotropy-field")
    assert settings["fit"] == ["height", "tilt", "anisotropy_field"]


def test_a_tilt_is_two_slopes():
    assert _parse.slopes("0.01,-2e-2") == [0.01, -0.02]
    with pytest.raises(savart.InputError, match="slopes along x and y"):
        _parse.slopes("1deg")


def test_patches_are_numbered_from_the_left_and_labels_are_kept(plan):
    patches = (PADS > 0) & ((COLUMN > 20) | (ROW > 5))  # The right one begins in an earlier row.
    np.save("patches.npy", patches)
    np.save("labels.npy", -PADS % 3)
    line = "device.npy --height 2um --mask bar.npy --contacts"
    settings, notes = plan(f"{line} patches.npy --known-current 2=-1.5mA")
    np.testing.assert_array_equal(settings["sources"][0].contacts, PADS * patches)
    assert "1 at (4 µm, 7 µm), 2 at (22 µm, 6 µm)" in notes
    assert settings["sources"][0].known_currents == {2: -1.5e-3}
    settings, notes = plan(f"{line} labels.npy --known-current 9um,0,9um,11um=20uA")
    assert "as in labels.npy: 1 at (22 µm, 6 µm)" in notes
    known = settings["sources"][0].known_currents
    assert known == {((9e-6, 0), (9e-6, 11e-6)): pytest.approx(2e-5)}


def test_the_mask_flags_move_all_masks_and_contacts_of_a_file_elsewhere(plan):
    Path("design").mkdir()
    for name in ("chip.toml", "bar.npy", "pads.npy", "flake.npy"):
        Path(name).rename(f"design/{name}")
    moves = "--crop 1:,: --mask-flip x --mask-shift 1,0 --mask-grow 1"
    magnet, layer = plan(f"chip.npy --height 2um --sources design/chip.toml {moves}")[0]["sources"]
    pairs = [(magnet.sample, FLAKE), (layer.sample, BAR)]
    for found, drawn in [*pairs, *((layer.contacts == n, n == PADS) for n in (1, 2))]:
        expected = ndimage.binary_dilation(np.roll(drawn[1:, ::-1], 1, axis=1))
        np.testing.assert_array_equal(found, expected)


def test_each_part_has_its_outputs_with_errors(run):
    outputs = f"{ACROSS} --magnetisation A --uncertainty --json"
    facts = json.loads(run(f"chip.npy --height 2um --sources chip.toml {outputs}").stdout)
    assert sorted(facts["files"]) == sorted(map(str, Path("out").iterdir()))
    rows = [*facts["contacts"], *facts["currents_through"]]
    assert [row["part"] for row in rows] == [1, 1, 1]
    assert [row["current"] for row in rows] == pytest.approx([1e-3, -1e-3, 1e-3], rel=0.03)
    assert all(0 < row["error"] < 3e-5 for row in rows)
    (moment,) = facts["moments"]
    assert moment["vector"] == pytest.approx(sources()[1].moment_vector, rel=0.05, abs=0)
    assert 0 < moment["vector_error"][0] < 0.05 * moment["vector"][0]
    with np.load("out/result_part0_magnetisation.npz") as magnet:
        assert np.median(magnet["m"][FLAKE]) == pytest.approx(1e-3, rel=0.2)
    with np.load("out/result_part0_uncertainty.npz") as errors:
        assert facts["uncertainty"]["parts"][0]["m"] == np.median(errors["m"][FLAKE]) > 0


def test_a_series_reports_a_magnets_moment_as_a_vector(run):
    np.save("stack.npy", [np.load("magnet.npy"), -2 * np.load("magnet.npy")])
    line = "stack.npy --height 2.5um --mask flake.npy --magnet 1,1,0 --moment all --json"
    rows = json.loads(run(line).stdout)["frames"]
    along_y = sources()[1].moment_vector[1] * np.array([1, -2])
    np.testing.assert_allclose([row["moment_1_y (A·m²)"] for row in rows], along_y, 0.05)


def test_points_take_a_topography_and_polygons(plan):
    order = np.random.default_rng(0).permutation(ROW.size)
    maps = COLUMN, ROW, np.load("magnet.npy"), RELIEF + 900
    table = np.column_stack([values.ravel()[order] for values in maps])
    np.savetxt("p.csv", table, delimiter=",", header="x (um),y (um),B (T),topo (nm)", comments="")
    Path("flake.json").write_text("[[5.5, 13.5], [14.5, 13.5], [14.5, 20.5], [5.5, 20.5]]")
    settings, _ = plan(
        "p.csv --layout points --columns x,y,B --height 2um --topography-channel topo --magnet fit "
        "--mask flake.json --polygon-unit um"
    )
    np.testing.assert_allclose(settings["height"], 2e-6 + 1e-9 * RELIEF.ravel()[order])
    (magnet,) = settings["sources"]
    np.testing.assert_array_equal(magnet.sample, FLAKE)
    assert magnet.fits_direction


FED = "--mask bar.npy --contacts pads.npy"
BAD_FLAGS = {
    "--height absent.npy": "Nor is there a file",
    "--height relief.npy": "--height-unit nm",
    "--height relief.npy --height-unit nm": "give --topography",
    "--height-channel Z": "--topography-channel",
    "--height relief.npy --topography relief.npy": "one length",
    "--topography relief.npy --height-unit um --topography-inverted": "would reach the sources",
    "--topography-inverted": "needs --topography",
    "--height-unit nm": "for a file or a channel",
    "--fit depth": "anisotropy-field",
    "--fit direction": "--magnet fit",
    "--magnet up": "direction is one of",
    "--contacts pads.npy": "(--mask)",
    "--mask bar.npy --contacts relief.npy": "number the contacts",
    f"{FED} --crop :,:18": "Contact 2 lies outside",
    f"{FED} --mask-shift 9,0": "contact 2 off the map",
    f"{FED} --magnet z": "--sources",
    f"{FED} --known-current 3=1mA": "from 1 to 2",
    f"{FED} --known-current 1=1": "not a current",
    f"{FED} --known-current 1mA": "as in 1=1mA",
    f"{FED} --known-current 1=1mA --known-current 1=2mA": "twice",
    f"{FED} --known-current 1=1mA --relative-unit V": "in tesla",
    f"{FED} --moment all": "through contacts",
    "--known-current 0,0,0,1mm=1mA": "outside the map",
    f"--magnet z {ACROSS}": "not a magnet",
    "--sources chip.toml --thickness 1um": "Move --thickness",
    "--sources chip.toml --magnetisation A/m": "A sheet has no",
    "--sources absent.toml": "no file",
    "--sources bar.npy": "not valid TOML",
}
BAD_FILES = {
    "": "lists no source",
    "[source]": "[[source]]",
    "[[magnet]]": "unknown entry 'magnet'",
    "[[source]]\ndepth = 2um": "in quotes",
    "[[source]]\n[[source]]\ndepht = 0": "source 1: The key 'depht' is unknown. Is it depth?",
    "[[source]]\ndepth = 2e-6": "a number and a unit",
    "[[source]]\nmask = 1": "mask cannot be 1",
    "[[source]]\nmask = 'absent.png'": "source 0: There is no file",
    "[[source]]\nkind = 'coil'": "choose one of",
    "[[source]]\nkind = 'magnet'": "needs a direction",
    "[[source]]\ndirection = 'x'": 'needs kind = "magnet"',
    "[[source]]\n[[source]]": "Give their outlines",
}


def test_bad_input_is_explained_before_the_solve(run):
    cases = dict(BAD_FLAGS)
    for number, (text, message) in enumerate(BAD_FILES.items()):
        Path(f"{number}.toml").write_text(text)
        cases[f"--sources {number}.toml"] = message
    for flags, message in cases.items():
        assert message in run(f"chip.npy --height 2um {flags}", 1).stderr, flags
    Path("z.csv").write_text("x (um),y (um),Z (nm),B (T)\n0,0,1,.1\n1,0,2,.2\n0,1,3,.3\n1,1,5,.4")
    assert "--columns" in run("z.csv --height 2um --topography-channel Z", 1).stderr
    assert not Path("out").exists()
