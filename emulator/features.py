"""Which engine has which feature. The SimPy model has them all, and the kernel those that long runs need."""

from collections.abc import Mapping
from enum import Enum
from typing import Literal

from emulator.support.errors import InputError, RunError, suggest

EngineName = Literal["simpy", "compiled"]
CHOICES = ("auto", "simpy", "compiled")


class Feature(Enum):
    """Each has the words that the manual and the errors use, and whether the kernel has it."""

    DELIVERY = "Ideal and real delivery, wired sites, outages and surges", True
    LIVE_INTERFERENCE = "Interference that follows the load", True
    FRESHNESS = "Files that expire, purges and parents", True
    NAMED_CACHES = "The caches lru, fifo, sieve, s3fifo, elastic, lfu, gdsf and gdsf-all", True
    COMPILED_RULE = "A built-in rule, or one marked @ecdn.compiled", True
    REVISIONS = "Billing by use, and a policy that revises its plan", True
    PYTHON_RULE = "A rule that is not marked @ecdn.compiled", False
    CACHE_CLASS = "A cache that is a class", False
    CODED = "Coded placement", False
    PROCESSES = "A process of your own", False
    VIEWERS = "A viewer of video", False

    def __init__(self, words: str, in_kernel: bool) -> None:
        self.words, self.in_kernel = words, in_kernel


class NeedsSimpy(RunError):
    """A plan has turned out to use a feature that the kernel lacks."""

    @classmethod
    def of(cls, feature: Feature) -> "NeedsSimpy":
        return cls(f"{feature.words} runs only on the simpy engine. Ask for that, or for auto.")


def check_choice(asked: str) -> None:
    if asked not in CHOICES:
        raise InputError(f"Unknown engine {asked!r}. {suggest(asked, CHOICES)}")


def engine_for(asked: str, used: Mapping[Feature, str]) -> EngineName:
    """`used` has the features of a run, each with a sentence on what brings it in."""
    check_choice(asked)
    lacking = [feature for feature in used if not feature.in_kernel]
    if lacking and asked == "compiled":
        raise InputError(f"{used[lacking[0]]} {lacking[0].words} runs only on the simpy engine.")
    return "simpy" if lacking or asked == "simpy" else "compiled"
