"""Heights, contacts, layers and magnets, on scenes whose truth owes nothing to savart."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from result_cases import bar_and_magnet
from scipy import ndimage
from source_scenes import make
from sources import arguments, blurred_error

import savart
from savart import Currents, InputError, Magnet

UM = 1e-6
SHAPE = (32, 40)


@cache
def scene_of(*kinds, seed=1, noise=3e-3):
    return make(kinds, seed, SHAPE, height_in_pixels=2, noise=noise)


def invert(scene, field=None, **changes):
    return savart.reconstruct(scene.field if field is None else field, **arguments(scene) | changes)


def invert_quietly(scene, field=None, **changes):
    with pytest.warns(savart.SavartWarning):
        return invert(scene, field, **changes)


@cache
def result_of(*kinds):
    return invert(scene_of(*kinds))


def errors(scene, result):
    return [
        blurred_error([part.jx, part.jy], [true.jx, true.jy])
        if true.kind == "currents"
        else blurred_error(part.magnetisation().values, true.moment)
        for true, part in zip(scene.parts, result.parts, strict=True)
    ]


def codes(result):
    return [warning.code for warning in result.warnings]


def points_of(scene):
    y, x = np.indices(SHAPE) * UM
    return np.column_stack([x.ravel(), y.ravel(), scene.heights.ravel()])


@pytest.mark.parametrize("kind", ["wedge", "relief"])
def test_known_heights_do_as_well_as_a_level_sensor(kind):
    scene = scene_of(kind)
    assert errors(scene, result_of(kind))[0] < 1.3 * errors(scene_of(), result_of())[0]
    np.testing.assert_allclose(result_of(kind).heights, scene.heights)
    np.testing.assert_array_equal(result_of(kind).setup.height, scene.heights)


def test_the_field_at_a_height_is_level_though_the_scan_was_not():
    level = scene_of()
    found = result_of("wedge").field_at(level.height)
    assert np.linalg.norm(found - level.clean) < 0.02 * np.linalg.norm(level.clean)


def test_a_pixel_without_a_height_is_left_out():
    scene = scene_of("relief")
    heights, field = scene.heights.copy(), scene.field.copy()
    heights[10:12, 20], field[10:12, 20] = np.nan, 1.0
    result = invert(scene, field, height=heights, reject_outliers=False)
    assert errors(scene, result)[0] < 1.1 * errors(scene, result_of("relief"))[0]


@pytest.mark.parametrize("kind", ["contacts", "via"])
def test_contact_currents_lie_within_their_errors(kind):
    scene, result = scene_of(kind), result_of(kind)
    (true,), (part,) = scene.parts, result.parts
    bars = result.uncertainty(total=True, samples=2).parts[0].contact_currents
    assert np.all(abs(part.contact_currents - true.amperes) < 3 * bars)
    assert bars.max() < 0.05 * abs(true.amperes).max()
    assert errors(scene, result)[0] < 0.06


def test_a_line_between_two_contacts_is_crossed_by_their_current():
    bar = np.pad(np.ones((8, 28), bool), [(12, 12), (6, 6)])
    pads = bar * np.digitize(np.arange(40), [9, 31]).choose([1, 0, 2])
    device = savart.simulate.device(
        *[np.kron(bar, np.ones((3, 3)))],
        contacts=np.kron(pads, np.ones((3, 3), int)),
        amperes=[1e-3, -1e-3],
        pixel=UM,
        height=2 * UM,
    )
    source = Currents(sample=bar, contacts=pads)
    result = savart.reconstruct(device.field, pixel=UM, height=2 * UM, sources=[source])
    fed = result.parts[0].contact_currents
    assert fed == pytest.approx([1e-3, -1e-3], rel=0.01)
    crossing = result.current_through((15.3 * UM, 4 * UM), (24 * UM, 27.1 * UM))
    assert crossing == pytest.approx(fed[0], rel=1e-6)
    with pytest.raises(InputError, match="no moment"):
        result.moment()


def test_missing_contacts_are_named():
    scene = scene_of("contacts")
    result = invert_quietly(scene, sources=[Currents(sample=scene.parts[0].mask)])
    assert codes(result)[-1] == "contacts"


def test_current_that_enters_at_the_edge_of_a_large_pad():
    bar, pads, edges = np.zeros((3, 96, 120), int)
    bar[33:63, 18:105] = 1
    pads[33:63, 18:45], pads[33:63, 78:105] = 1, 2
    edges[33:63, 42:45], edges[33:63, 78:81] = 1, 2
    known = {"pixel": UM, "height": 2 * UM}
    device = savart.simulate.device(bar, contacts=edges, amperes=[1e-3, -1e-3], **known)
    source = Currents(sample=bar[1::3, 1::3], contacts=pads[1::3, 1::3])
    result = savart.reconstruct(device.field, sources=[source], **known)
    error = result.uncertainty(total=True, samples=2).parts[0].contact_currents[0]
    assert abs(result.parts[0].contact_currents[0] - 1e-3) < 3 * error < 4e-5
    with pytest.raises(InputError, match="sensor's side"):
        result.field_at(-3 * UM)


@pytest.mark.parametrize("seed", range(3))
def test_an_even_conductor_needs_no_stream_function_and_draws_no_warning(seed):
    y, x = np.indices((144, 192)) // 3
    bar = (abs(y - 24) < 6 + seed) & (abs(x - 32) < 26)
    known = {"pixel": UM, "height": 2 * UM}
    pads = bar * (1 * (x < 11) + 2 * (x > 53))
    device = savart.simulate.device(bar, contacts=pads, amperes=[1e-3, -1e-3], **known)
    source = Currents(sample=device.sample, contacts=device.contacts)
    result = savart.reconstruct(device.field, sources=[source], **known)
    assert result.parts[0].contact_currents == pytest.approx([1e-3, -1e-3], rel=0.005)
    assert result.iterations < 150


def with_known(scene, known):
    return [replace(arguments(scene)["sources"][0], known_currents=known)]


def test_a_known_current_holds_exactly_and_has_no_error():
    scene = scene_of("contacts")
    amperes = scene.parts[0].amperes
    result = invert(scene, sources=with_known(scene, {1: amperes[0]}))
    assert result.parts[0].contact_currents[0] == pytest.approx(amperes[0], rel=1e-9)
    assert errors(scene, result)[0] < 1.05 * errors(scene, result_of("contacts"))[0]
    for total in (False, True):
        bars = result.uncertainty(total=total, samples=2).parts[0]
        assert bars.contact_currents[0] < 1e-6 * abs(amperes[0])


def test_a_known_current_in_a_lead_holds_under_a_learnt_prior():
    scene = scene_of("layers")
    line = (20 * UM, 0), (20 * UM, 31 * UM)
    amperes = float(np.sum(scene.parts[0].jx[:, 20])) * UM * (scene.parts[0].thickness or 1)
    upper, lower = arguments(scene)["sources"]
    result = invert(
        scene, sources=[replace(upper, known_currents={line: amperes}), lower], penalty="auto"
    )
    assert result.parts[0].current_through(*line) == pytest.approx(amperes, rel=1e-6)
    assert errors(scene, result)[0] < 0.06


def test_a_wrong_known_current_is_named_and_nothing_else_is_blamed():
    scene = scene_of("contacts")
    result = invert_quietly(scene, sources=with_known(scene, {1: 1.3 * scene.parts[0].amperes[0]}))
    assert set(codes(result)) - {"misfit"} == {"known_current"}


@pytest.mark.parametrize(
    "known", [dict.fromkeys([1, 2], 1e-3), {((0, 0), (UM, 0)): 1e-3}], ids=["sum", "outside"]
)
def test_impossible_known_currents_are_refused(known):
    scene = scene_of("contacts")
    assert len(scene.parts[0].amperes) == 2
    with pytest.raises(InputError, match="No flow within the mask"):
        invert(scene, sources=with_known(scene, known))


def test_two_layers_are_parted_and_the_weak_one_keeps_its_own_weight():
    scene, result = scene_of("layers"), result_of("layers")
    upper, lower = errors(scene, result)
    assert upper < 0.06
    assert lower < 0.3
    problem = savart.assemble(
        scene.field, **{n: v for n, v in arguments(scene).items() if n != "fit"}
    )
    again = problem.result(savart.solve(problem))
    assert blurred_error(again.parts[1].jy, result.parts[1].jy) < 0.02
    assert not hasattr(result, "jx")
    with pytest.raises(InputError, match=r"result\.parts"):
        result.current_through((0, 0), (UM, UM))


@pytest.mark.slow
def test_a_wrong_depth_is_named():
    device, magnet, (bar, flake), geometry = bar_and_magnet()
    field = savart.simulate.superpose([device, magnet], noise=1e-3)
    with pytest.warns(savart.SavartWarning):
        result = savart.reconstruct(field, sources=[bar, replace(flake, depth=UM)], **geometry)
    assert result.warnings[-1].cure["sources"][1].depth == pytest.approx(flake.depth, abs=0.2 * UM)


def test_sources_that_no_map_can_part_are_warned_of_or_refused():
    scene = scene_of()
    mask = scene.parts[0].mask
    result = invert_quietly(scene, sources=[Currents(sample=mask), Currents(sample=mask, depth=UM)])
    assert "sources_not_parted" in codes(result)
    with pytest.raises(InputError, match="no map can part them"):
        invert(scene, sources=[Currents(), Magnet(depth=UM)])


@pytest.mark.parametrize(
    ("masked", "penalty"), [(True, "smooth"), (False, "smooth"), (False, "auto")]
)
def test_a_magnet_and_its_moment(masked, penalty):
    scene = scene_of("magnet")
    result = invert(scene, **arguments(scene, masked=masked), penalty=penalty)
    assert errors(scene, result)[0] < 0.06
    true = scene.parts[0].moment_vector
    assert np.linalg.norm(result.parts[0].moment_vector() - true) < 0.04 * np.linalg.norm(true)


def test_an_offset_beside_a_magnet_is_named_without_a_mask():
    scene = scene_of("magnet")
    field = scene.field + 0.1 * abs(scene.clean).max()
    given = arguments(scene, masked=False)
    cure = invert_quietly(scene, field, **given).warnings[-1].cure
    assert cure == {"background": 0}
    assert errors(scene, invert(scene, field, **given | cure))[0] < 0.06


@pytest.mark.slow
def test_an_in_plane_flake_is_not_taken_for_currents():
    scene = scene_of("magnet")
    given = {"sources": None, "sample": scene.parts[0].mask, "thickness": scene.parts[0].thickness}
    warning = invert_quietly(scene, **given).warnings[-1]
    assert warning.code == "magnet"
    assert errors(scene, invert(scene, **given | warning.cure))[0] < 0.06


def test_a_magnet_that_leaves_the_frame_is_warned_of():
    scene = scene_of("magnet")
    magnet = Magnet(direction=scene.parts[0].direction, thickness=scene.parts[0].thickness)
    with pytest.warns(savart.SavartWarning) as caught:
        savart.reconstruct(scene.field[:, :20], pixel=UM, height=scene.height, sources=[magnet])
    assert "magnet_at_frame" in [warning.message.code for warning in caught]


@pytest.mark.slow
def test_a_wrong_direction_is_named_and_its_cure_helps():
    scene = scene_of("magnet")
    magnet = arguments(scene)["sources"][0]
    turned = replace(magnet, direction=np.add(magnet.direction, (0, 0.3, 0)))
    warning = invert_quietly(scene, sources=[turned]).warnings[-1]
    assert warning.code == "direction"
    assert errors(scene, invert(scene, **warning.cure))[0] < 0.06


@pytest.mark.parametrize(
    "kinds", [("contacts", "relief", "tilted_axis"), ("magnet", "wedge")], ids=str
)
def test_sources_combine_with_gaps_hot_pixels_and_a_background(kinds):
    scene = scene_of(*kinds)
    peak = abs(scene.clean).max()
    field = scene.field + 0.1 * peak * np.linspace(0, 1, SHAPE[1])
    field[np.random.default_rng(0).random(SHAPE) < 0.1] = np.nan
    field[5, 7] = field[20, 22] = 2 * peak
    result = invert(scene, field, background=1, penalty="auto")
    assert result.rejected[[5, 20], [7, 22]].all()
    assert errors(scene, result)[0] < 0.07


@pytest.mark.parametrize("kind", ["contacts", "magnet"])
def test_sources_combine_with_blur_and_several_axes(kind):
    scenes = scene_of(kind), scene_of(kind, "tilted_axis")
    noise = scenes[0].field - scenes[0].clean
    blurred = ndimage.gaussian_filter([s.clean for s in scenes], (0, 1, 1), mode="nearest")
    stack = blurred + np.array([noise, noise[::-1]])
    stack[:, [0, 1, -2, -1]] = stack[..., [0, 1, -2, -1]] = np.nan
    result = invert(scenes[0], stack, axis=[s.axis for s in scenes], psf=UM)
    assert errors(scenes[0], result)[0] < 0.08


@pytest.mark.parametrize("kind", ["contacts", "magnet"])
@pytest.mark.slow
def test_points_give_what_a_map_gives(kind):
    scene = scene_of(kind, "relief")
    sources = arguments(scene)["sources"]
    result = savart.reconstruct_points(
        scene.field.ravel(), points_of(scene), pixel=UM, sources=sources
    )
    assert errors(scene, result)[0] < 1.3 * errors(scene, invert(scene))[0]


def test_a_sensor_below_sees_the_mirror_image():
    """Bz of currents is the same below. The feeds change sides, and have no Bz."""
    scene = scene_of("contacts", "wedge")
    result = invert(scene, height=-scene.heights)
    assert result.parts[0].contact_currents == pytest.approx(scene.parts[0].amperes, rel=0.03)


def test_all_of_it_is_saved(tmp_path):
    scene = scene_of("magnet", "contacts", "wedge", seed=2, noise=2e-2)
    fed, magnet = arguments(scene)["sources"]
    known = {1: scene.parts[0].amperes[0]}
    result = invert(scene, sources=[replace(fed, known_currents=known), magnet], penalty="auto")
    result.save(tmp_path / "all.npz")
    loaded = savart.load_result(tmp_path / "all.npz")
    assert loaded.summary() == result.summary()
    assert loaded.setup.sources[0].known_currents == known
    np.testing.assert_array_equal(loaded.heights, result.heights)
    np.testing.assert_array_equal(
        loaded.parts[1].magnetisation().values, result.parts[1].magnetisation().values
    )
    np.testing.assert_allclose(loaded.field_at(5 * UM), result.field_at(5 * UM), rtol=1e-8)


EVERYWHERE = np.ones(SHAPE, bool)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"height": np.full((3, 3), UM)}, "height has shape"),
        ({"height": np.linspace(-UM, UM, EVERYWHERE.size).reshape(SHAPE)}, "all above zero"),
        ({"tilt": (0.5, 0)}, "meets the sample"),
        ({"sources": []}, "must be a list"),
        ({"sources": [Currents()], "thickness": UM}, "its own mask"),
        ({"sources": [Magnet()], "penalty": "tv"}, "one layer of currents"),
        ({"sources": [Magnet()], "method": "fft"}, "fft|Fourier"),
        ({"sources": [Currents(known_currents={((0, 0), (0, UM)): 1})], "unit": "V"}, "in tesla"),
        ({"fit": ["direction"]}, "Magnet"),
        ({"fit": ["depth"]}, "Unknown fit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        invert(scene_of(), **changes)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: Currents(contacts=EVERYWHERE), "outline"),
        (lambda: Currents(sample=np.eye(4), contacts=2 * np.eye(4)), "without a gap"),
        (lambda: Currents(known_currents={1: 1e-3}), "lacks"),
        (lambda: Currents(depth=-UM), "zero or more"),
        (lambda: Magnet(direction=(0, 0, 0)), "direction"),
    ],
)
def test_a_source_that_cannot_be_is_refused(build, words):
    with pytest.raises(InputError, match=words):
        build()
