"""Pairing codes, such as `42-tiger-lemon-radio`.

The number says which invitation is meant, and is no secret. The words are the secret.
"""

import re
import secrets
from collections.abc import Container

from gcsync.errors import UsageError
from gcsync.protocol.pairing import MAX_CODE_NUMBER

SECRET_WORDS = 3  # 24 bits, against the one guess that a code allows
_SHORT_NUMBERS = 99  # are used up first

# 256 words of at most six letters, chosen so that hearing one tells how it is spelled.
_WORD_LIST = """
    acorn actor alarm album amber angel ankle apple april apron arrow atlas attic bacon badge bagel
    bamboo banana banjo barn basil basket beard beaver bench bingo bishop blade boat bonus book
    bottle brain brick bridge brush bucket butter button cabin cable cactus camel camera candle
    canoe carpet castle cello chair chalk cheese cherry chess cider cinema circus cliff clock cloud
    clover cobra coffee comet copper cotton cousin crayon crown cube daisy dance delta denim desk
    dinner doctor dollar domino donkey dragon dream drum eagle earth echo elbow ember empire engine
    falcon farm fence ferry fiddle finger flag flute forest fossil fox frog galaxy garden garlic
    ghost giant ginger glass globe glove goat gold goose grape guitar hammer harp hazel helmet hero
    hippo honey hotel igloo insect island ivory jacket jaguar jazz jelly jigsaw judge jungle kayak
    kettle king kitten kiwi koala ladder lagoon lake lamp laptop laser lava lemon lion lizard lotus
    lunch magnet mango maple marble market meadow melon menu mirror monkey moon motor mouse muffin
    museum music napkin needle nest ninja noodle north nurse oasis ocean office olive onion opera
    orange orbit otter oven owl oyster palace panda paper parrot pasta peach peanut pencil pepper
    piano picnic pilot pirate pizza planet pocket pony potato prince puppy puzzle queen rabbit radar
    radio raven ribbon river robin robot rocket ruby saddle salad salmon school shadow shark sheep
    silver snake sofa spider spoon stamp storm sugar summer swan table taxi tennis tiger toast
    tomato tower train tulip tunnel turtle uncle valley velvet violin wagon walnut window zebra
"""
WORDS = _WORD_LIST.split()

_CODE = re.compile(r"([0-9]{1,3})[\W_]*([a-z].{0,60})", re.ASCII)


def new_code(taken: Container[int]) -> str:
    """A random code whose number is not among `taken`."""
    free = [number for number in range(1, MAX_CODE_NUMBER + 1) if number not in taken]
    if not free:
        raise UsageError(f"{MAX_CODE_NUMBER} invitations are open: wait until some are used.")
    number = secrets.choice([number for number in free if number <= _SHORT_NUMBERS] or free)
    return "-".join([str(number), *(secrets.choice(WORDS) for _ in range(SECRET_WORDS))])


def read_code(typed: str) -> str | None:
    """A code in its plain form, whatever its letter case and separators, or None if it is none."""
    match = _CODE.fullmatch(typed.strip().lower())
    return match and "-".join([str(int(match[1])), *re.findall(r"[a-z0-9]+", match[2])])


def number_of(code: str) -> int:
    return int(code.partition("-")[0])
