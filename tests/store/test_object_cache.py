import numpy as np

from dmcl.store.locations import open_storage
from dmcl.store.object_cache import ObjectCache


def test_it_recalls_only_what_it_was_given_within_its_capacity():
    random, cache = np.random.default_rng(0), ObjectCache("work/a/", 5000)
    objects = {f"work/{'ab'[k % 7 == 0]}/{k}": random.bytes(random.integers(900)) for k in range(30)}
    hits = 0
    for key in random.choice(list(objects), 3000):
        offset, size = (0, None) if random.random() < 0.3 else (100 * int(random.integers(3)), 200)
        expected = objects[key][offset:][:size]
        if (found := cache.recall(key, offset, size)) is None:
            cache.keep(key, expected, offset, size)
            continue
        hits += 1
        assert key.startswith("work/a/") and found.tobytes() == expected
        found[:] = 0  # the caller's own copy
    assert hits > 300
    whole = [cache.recall(key, 0, None) for key in objects]
    assert 0 < sum(len(each) for each in whole if each is not None) <= 5000


def test_another_attempt_at_a_run_recalls_nothing():
    cache = ObjectCache("work/a/", 100)
    cache.keep("work/a/0", b"abc")
    assert cache.recall("work/a/0", 1, 5).tobytes() == b"bc"
    assert ObjectCache("work/a/", 100).recall("work/a/0", 0, None) is None
    cache.forget()
    assert cache.recall("work/a/0", 0, None) is None


def test_nothing_is_recalled_from_before_objects_were_rewritten(tmp_path):
    storage = open_storage(tmp_path)
    storage.cache = before = ObjectCache("work/a/", 100)
    before.keep("work/a/0", b"abc")
    storage.rewritten()
    assert storage.cache.recall("work/a/0", 0, None) is None
    storage.cache.keep("work/a/0", b"xyz")
    assert storage.cache.recall("work/a/0", 0, None).tobytes() == b"xyz"
    before.forget()
    assert storage.cache.recall("work/a/0", 0, None) is None
