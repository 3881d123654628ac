"""Simulated uneven heights, layers, magnets and contacts, against magpylib and closed forms."""

from functools import partial

import magpylib
import numpy as np
import pytest
from scipy.constants import mu_0

from savart import InputError, simulate

UM = 1e-6
SHAPE = (16, 20)
AXES = np.eye(3)
ROWS, COLUMNS = np.indices(SHAPE)
FINE_Y, FINE_X = (np.indices((48, 60)) - 1) / 3
HEIGHTS = 2.5 * UM * (1 + 0.02 * (COLUMNS - 10) + 0.2 * np.sin(ROWS / 2))
BAR = (abs(FINE_X - 9.5) < 8) & (abs(FINE_Y - 7.5) < 2)
PADS = BAR * ((FINE_X < 3.5) + 2 * (FINE_X > 15.5))
FEED = {"contacts": PADS, "amperes": [1e-3, -1e-3]}
MAKERS = {
    "strip": partial(simulate.brandt_strip, SHAPE, width=8 * UM, angle=0.4),
    "disc": partial(simulate.penetrated_disc, SHAPE, radius=6 * UM),
    "vortex": partial(simulate.pearl_vortices, SHAPE, positions=[(UM, UM)], pearl_length=UM),
    "critical": partial(simulate.critical_state, BAR, thickness=UM),
    "magnet": partial(simulate.magnet, 1e-3 * BAR, direction=(1, 2, 1)),
    "device": partial(simulate.device, BAR, **FEED),
}
every_maker = pytest.mark.parametrize("make", MAKERS.values(), ids=MAKERS)


def magpylib_field(sources, heights, pixel=(UM, UM)):
    points = np.stack(np.broadcast_arrays(COLUMNS * pixel[0], ROWS * pixel[1], heights), -1)
    return np.moveaxis(magpylib.getB(sources, points, sumup=True), -1, 0)


def miss(found, right):
    return abs(found - right).max() / abs(right).max()


@every_maker
def test_each_pixel_reads_the_field_at_its_own_height(make):
    heights = UM * np.random.default_rng(0).choice([1.0, 1.7, 6.0], SHAPE)
    field = make(pixel=UM, height=heights, axis=AXES).clean
    for height in np.unique(heights):
        level = make(pixel=UM, height=height, axis=AXES).clean
        assert miss(field[:, heights == height], level[:, heights == height]) < 1e-4


@every_maker
def test_depth_adds_to_the_height(make):
    deep = make(pixel=UM, height=HEIGHTS, depth=UM, noise=0)
    assert miss(deep.field, make(pixel=UM, height=HEIGHTS + UM).clean) < 1e-12


def test_a_disc_under_an_uneven_sensor_has_the_field_of_its_loops():
    disc = MAKERS["disc"](pixel=UM, height=HEIGHTS, depth=UM, penetration=1, axis=AXES)
    centre = UM * np.array([9.5, 7.5, -1])
    loops = [
        magpylib.current.Circle(position=centre, diameter=2 * radius, current=-1e3 * 0.1 * UM)
        for radius in UM * np.arange(0.05, 6, 0.1)
    ]
    assert miss(disc.clean, magpylib_field(loops, HEIGHTS)) < 1e-3


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize("thickness", [0, 1.5 * UM])
def test_two_domains_have_the_field_of_two_cuboids(side, thickness):
    pixel = np.array([UM, 1.4 * UM])
    direction = np.array([2, -1, 2]) / 3
    m = np.zeros(BAR.shape)
    m[10:32, 8:25] = 1e3
    m[10:32, 25:50] = -400
    found = simulate.magnet(
        m,
        pixel=pixel,
        height=side * HEIGHTS,
        direction=3 * direction,
        depth=UM,
        thickness=thickness,
        axis=AXES,
    )
    tall = thickness or 1e-4 * UM
    cuboids = []
    for first, last, value in (8, 25, 1e3), (25, 50, -400):
        centre = pixel * ((first + last - 3) / 6, (10 + 32 - 3) / 6)
        cuboids.append(
            magpylib.magnet.Cuboid(
                position=(*centre, -side * (UM + tall / 2)),
                dimension=(*pixel * (last - first, 22) / 3, tall),
                polarization=mu_0 * value * direction / (1 if thickness else tall),
            )
        )
    assert miss(found.clean, magpylib_field(cuboids, side * HEIGHTS, pixel)) < 1e-4
    moment = sum(c.magnetization * np.prod(c.dimension) for c in cuboids)
    assert miss(found.moment_vector, moment) < 1e-6
    assert found.magnetisation[5, [1, 2, 5, 8]] == pytest.approx([0, 1e3 / 3, 1e3, 200 / 3])
    assert list(found.sample[5, 1:4]) == [False, False, True]


def test_the_flake_has_domains_of_both_signs_that_follow_the_seed():
    flake = simulate.flake_with_domains((60, 72))
    assert np.array_equal(flake != 0, simulate.irregular_outline((60, 72), fill=0.8))
    assert set(np.unique(flake)) == {-1, 0, 1}
    assert np.array_equal(flake, simulate.flake_with_domains((60, 72)))
    assert not np.array_equal(flake, simulate.flake_with_domains((60, 72), rng=1))


@pytest.mark.parametrize(("side", "thickness"), [(1, 0), (-1, 0), (1, 2 * UM), (-1, 2 * UM)])
def test_a_bar_has_the_field_of_wires_that_come_from_afar(side, thickness):
    pixel = (UM, 1.3 * UM)
    bar = MAKERS["device"](
        pixel=pixel, height=side * HEIGHTS, depth=UM / 2, thickness=thickness, axis=AXES
    )
    depths = UM / 2 + thickness * (np.arange(6) + 0.5) / 6 if thickness else [UM / 2]
    wires = []
    for z in -side * np.array(depths):
        for y in pixel[1] * np.linspace(5.625, 9.375, 16):
            for start in UM * np.linspace(1.625, 3.375, 8):
                end = start + 14 * UM
                path = [(start, y, -side), (start, y, z), (end, y, z), (end, y, -side)]
                wires.append(magpylib.current.Polyline(vertices=path, current=1e-3 / 128))
    right = magpylib_field(wires, side * HEIGHTS, pixel) / len(depths)
    assert miss(bar.clean, right) < 3e-3
    assert bar.jx[6:10, 4:16] * 4 * pixel[1] * (thickness or 1) == pytest.approx(1e-3)
    assert np.array_equal(bar.sample, BAR[1::3, 1::3])
    assert np.array_equal(bar.contacts, PADS[1::3, 1::3])


def test_a_bar_along_y_is_the_mirror_image_of_one_along_x():
    along_x = MAKERS["device"](pixel=(UM, 2 * UM), height=HEIGHTS, axis=AXES)
    along_y = simulate.device(
        BAR.T, pixel=(2 * UM, UM), height=HEIGHTS.T, axis=AXES, **FEED | {"contacts": PADS.T}
    )
    assert miss(along_y.jy.T, along_x.jx) < 1e-9
    assert miss(-along_y.clean[[1, 0, 2]].swapaxes(1, 2), along_x.clean) < 1e-9


def test_current_spreads_from_two_contacts_in_a_disc_as_from_their_images():
    """An insulating circle of radius R adds an equal source at R²/z̄ to one at z."""
    pixel = np.array([1, 1.25])
    y, x = (np.indices((170, 210)) - 2) / 5
    z = (x - 20) * pixel[0] + 1j * (y - 16) * pixel[1]
    centres = np.array([-8 + 5j, 9 - 2.5j])
    pads = (abs(z - centres[0]) < 2) + 2 * (abs(z - centres[1]) < 2)
    feed = {"contacts": pads, "amperes": [1, -1], "oversample": 5}
    disc = simulate.device(abs(z) < 19, pixel=pixel, height=2, **feed)
    z = z.reshape(34, 5, 42, 5).swapaxes(1, 2).reshape(34, 42, 25)  # the cells of each pixel
    away = (abs(z[..., 12]) < 16) & (abs(z[..., 12:13] - centres).min(axis=-1) > 3)
    poles = np.r_[centres, 19**2 / centres.conj()]
    right = (1 / (z[away][..., None] - poles).conj()) @ [1, -1, 1, -1] / (2 * np.pi)
    assert miss((disc.jx + 1j * disc.jy)[away], right.mean(axis=1)) < 0.01


def test_parallel_paths_share_the_current_by_their_conductivity():
    conductivity = np.where(BAR, np.where(FINE_Y > 7.5, 3e7, 1e7), np.nan)
    bar = MAKERS["device"](pixel=UM, height=UM, conductivity=conductivity)
    assert bar.jx[6:10, 10] == pytest.approx([125, 125, 375, 375], rel=0.01)


def test_separate_conductors_each_carry_their_own_current():
    outline = np.roll(BAR, 12, 0) | np.roll(BAR, -12, 0)
    outline[24, 30] = True  # an island without contacts
    pads = np.roll(PADS, -12, 0) + np.roll(PADS + 2 * (PADS > 0), 12, 0)
    pair = simulate.device(outline, pixel=1, height=1, contacts=pads, amperes=[4, -4, -8, 8])
    assert pair.jx[[3, 8, 12], 10] == pytest.approx([1, 0, -2])


def test_layers_add_up_and_get_their_noise_once():
    parts = [
        MAKERS[name](pixel=UM, height=HEIGHTS, depth=depth, noise=0.5, axis=AXES)
        for name, depth in (("device", 0), ("magnet", 2 * UM))
    ]
    clean = parts[0].clean + parts[1].clean
    assert np.array_equal(simulate.superpose(parts, noise=0), clean)
    noise = simulate.superpose(parts, noise=0.01) - clean
    assert noise.std() == pytest.approx(0.01 * abs(clean).max(), rel=0.08)


def test_only_simulations_of_one_shape_are_superposed():
    one, three = (MAKERS["disc"](pixel=UM, height=UM, axis=axis) for axis in ("z", AXES))
    for parts in [], one, [one.field], [one, three]:
        with pytest.raises(InputError, match="parts"):
            simulate.superpose(parts)


@every_maker
@pytest.mark.parametrize(
    "change",
    [
        {"height": HEIGHTS.T},
        {"height": HEIGHTS - 2.5 * UM},
        {"height": np.where(ROWS, UM, np.nan)},
        {"height": 0},
        {"depth": -UM},
    ],
)
def test_a_sensor_that_cannot_be_placed_is_refused(make, change):
    with pytest.raises(InputError, match=next(iter(change))):
        make(**{"pixel": UM, "height": UM} | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"amperes": [1, -0.9]}, "add up to zero"),
        ({"amperes": [1, -2, 1]}, "each number from 1 to 3"),
        ({"amperes": [1, np.nan]}, "finite current"),
        ({"outline": BAR & (abs(FINE_X - 9) > 1)}, "each connected part"),
        ({"contacts": PADS[1::3, 1::3]}, "shaped like outline"),
        ({"contacts": np.roll(PADS, 1, 0)}, "outside outline"),
        ({"contacts": PADS * (FINE_X > 3.1)}, "Contact 1 covers no"),
        ({"conductivity": 1.0 * (FINE_X > 5)}, "positive"),
        ({"conductivity": np.ones(SHAPE)}, "shaped like outline"),
        ({"thickness": np.inf}, "thickness"),
        ({"oversample": 99}, "less than one pixel"),
    ],
)
def test_a_device_that_cannot_work_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        simulate.device(**{"outline": BAR, "pixel": UM, "height": UM} | FEED | change)


@pytest.mark.parametrize("change", [{"magnetisation": BAR * np.nan}, {"direction": (0, 0, 0)}])
def test_a_magnet_that_is_not_defined_is_refused(change):
    with pytest.raises(InputError, match=next(iter(change))):
        simulate.magnet(**{"magnetisation": BAR, "direction": "x"} | change, pixel=UM, height=UM)
