"""Ways to spoil a sound input."""

import contextlib
import tracemalloc

_BYTES = (b"\0", b"\xff", b"\x7f", b"\x80", b"\x80\0", b"\xff" * 4, b"\x7f\xc0\0\0", b"\x7f\x80\0\0", b"9" * 400)
_ATOMS = (None, True, 0, 1, -1, 7, 10**5, -(10**9), 10**12, 10**400, 0.5, 1e308, float("nan"), "", "nan", "\0\ud800")


def spoilt(chance, sound, marks=()):
    """`marks` are the format's own words."""
    data = bytearray(sound)
    for _ in range(chance.choice((1, 1, 2, 3, 8))):
        at, size = chance.randrange(len(data) + 1), chance.choice((1, 1, 2, 4, 30))
        elsewhere = chance.randrange(len(sound))
        piece = chance.choice((chance.randbytes(size), sound[elsewhere:][:size], chance.choice((*_BYTES, *marks)), b""))
        data[at : at + chance.choice((len(piece), len(piece), size, 0))] = piece
    return bytes(data)


def twisted(chance, value, share=0.15):
    """A JSON document with some of its parts lost, repeated, or of another size or type."""
    if chance.random() < share / 2:
        return chance.choice((*_ATOMS, [], {}, [value], {"": value}))
    if isinstance(value, dict):
        return {key: twisted(chance, it, share) for key, it in value.items() if chance.random() > share / 8}
    if isinstance(value, list):
        items = [twisted(chance, item, share / max(len(value) / 4, 1)) for item in value]
        return chance.choice((items[1:], items * 2, items[::-1])) if chance.random() < share else items
    if type(value) in (int, float) and chance.random() < share:
        return chance.choice((0, -value, value + 1, value - 1, value * 1000, value // 2))
    return value


def in_pieces(chance, data):
    cuts = sorted(chance.choices(range(len(data) + 1), k=chance.choice((0, 1, 5))))
    return [data[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(data)], strict=True)]


@contextlib.contextmanager
def memory_within(most_bytes):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] <= most_bytes
    finally:
        tracemalloc.stop()
