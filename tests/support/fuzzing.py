"""Seeded damage to files and to ROOT baskets."""

import struct
from types import SimpleNamespace

import uproot

from polon.events.files.baskets import BasketTable, read_branch

_WORDS = [b"\0\0\0\0", b"\xff\xff\xff\xff", b"\x7f\xff\xff\xff", b"\x80\0\0\0", b"\0\0\0\1"]


def mutate(content, rng, words=_WORDS, resize=False):
    """One to three changes. Both ends, where headers and tables are, get more than their share."""
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        size = len(content)
        near = min(rng.choice([100, 400, 4000]), size)
        place = rng.choice(
            [rng.randrange(near), size - 1 - rng.randrange(near), rng.randrange(size)]
        )
        if rng.random() < 0.5:
            content[place] ^= 1 << rng.randrange(8)
        else:
            word = rng.choice(words)
            content[place : place + (rng.randrange(12) if resize else len(word))] = word
    return bytes(content)


def with_inflated_baskets(path, name):
    """A function of a random generator, which damages one inflated basket and reads the branch."""
    content, records = path.read_bytes(), []
    with uproot.open(path) as file:
        branch = file[name]
        table = BasketTable.of(branch)
        for number, seek in enumerate(table.seeks):
            basket = branch.basket(number)
            record = bytearray(content[seek : seek + basket.member("fKeylen")])
            record += bytes(basket.raw_data)
            struct.pack_into(">i", record, 0, len(record))
            records.append(bytes(record))

    def read(rng):
        damaged, number = records.copy(), rng.randrange(len(records))
        damaged[number] = mutate(records[number], rng)
        source = SimpleNamespace(read_many=lambda ranges: damaged)
        return read_branch(source, table, 0, int(table.entries[-1]))

    return read
