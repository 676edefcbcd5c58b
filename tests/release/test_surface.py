from tests.release.surface import released, surface


def test_nothing_released_is_lost_and_nothing_public_is_unlisted(server):
    now = surface(server)
    assert sorted(released() - now) == [], "a released program may rely on these"
    assert sorted(now - released()) == [], "list them with `python -m tests.release.surface`"
