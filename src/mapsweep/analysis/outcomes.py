"""The fates that an orbit can have. The codes are stored, so a new one takes the next."""

from enum import IntEnum


class Outcome(IntEnum):
    NOT_COMPUTED = 0
    EXTINCT = 1
    EQUILIBRIUM = 2
    CYCLE = 3
    QUASIPERIODIC = 4
    CHAOTIC = 5
    DIVERGED = 6
    INVALID = 7
    UNSTABLE = 8
    UNDECIDED = 9
    HETEROCLINIC = 10
