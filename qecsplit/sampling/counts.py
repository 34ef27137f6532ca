"""How much a pilot or a check must see, whichever estimator it serves."""

FEW_FAILURES = 3  # are enough to start a ladder from
ROUGH_COUNT = 10  # give a rate to a third
FAIR_COUNT = 30  # give it to a fifth
TRIAL_SHOTS = 256
PILOT_WALKERS = 24
CHECK_DECODES = 4000
MOST_BEYOND = 3 / 4  # of a rate, out of reach: with that share as its error, the interval still holds the rate
CROWDED = 0.1  # a family with more sets than this in a shot is common, and so left to the walkers
