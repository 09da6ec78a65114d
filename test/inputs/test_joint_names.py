import pytest

from drpp_ros.inputs.messages import guess_aliases, renumbering


def numbered(form, first, last):
    return [form.format(number) for number in range(first, last + 1)]


@pytest.mark.parametrize(
    ("incoming", "expected"),
    [
        (
            ["fer_joint1", "fer_joint2", "finger"],
            ["fer_joint1=panda_joint1", "fer_joint2=panda_joint2"],
        ),
        (
            ["r_panda_joint1", "r_panda_joint2"],
            ["r_panda_joint1=panda_joint1", "r_panda_joint2=panda_joint2"],
        ),
        (["PANDA_JOINT1", "panda_joint2"], ["PANDA_JOINT1=panda_joint1"]),
        (["l_joint1", "l_joint2", "r_joint1", "r_joint2"], []),
        (["hip", "knee"], []),
    ],
)
def test_names_are_guessed_only_when_one_answer_fits(incoming, expected):
    assert guess_aliases(incoming, ["panda_joint1", "panda_joint2"]) == expected


@pytest.mark.parametrize(
    ("recorded", "modelled", "matched"),
    [
        ((0, 6), (1, 7), 0),
        ((1, 7), (0, 6), 0),
        ((0, 7), (1, 7), 0),
        ((1, 6), (0, 6), 0),
        ((2, 8), (1, 7), 0),
        ((0, 6), (0, 6), 7),
        ((1, 7), (1, 6), 6),
        ((1, 6), (1, 7), 6),
    ],
)
def test_numbers_are_matched_only_if_both_sides_count_alike(recorded, modelled, matched):
    incoming = [*numbered("lbr_joint_{}", *recorded), "finger_0"]
    assert len(guess_aliases(incoming, numbered("A{}", *modelled))) == matched


def test_another_start_is_suggested_even_where_most_names_are_equal():
    joints = numbered("j{}_joint", 1, 3)
    incoming = numbered("j{}_joint", 0, 2)
    assert renumbering(incoming[::-1], joints) == dict(zip(incoming, joints, strict=True))
    assert renumbering(numbered("j{}_joint", 0, 3), joints) == {}
    assert renumbering(numbered("other{}", 1, 3), joints) == {}
