"""
Every constant of the null model and of the dependence test, with its reason.

``python -m tests.scorecard --only safeguards`` removes each safeguard in turn. A threshold that
is a pair is the span over which its rule is phased in.
"""


# Limits on work and memory.

# Beyond this many periods, nothing of size T x T is formed.
LONG = 320
# Cells in one batch of draws, which then stays in cache.
CELLS_AT_ONCE = 1 << 17
# Values that a pilot, or the draws' products of periods, may hold.
MOST_HELD = 1 << 25
# Persistence hardly bridges a longer gap, so it need not take more room on the grid.
LONGEST_GAP = 25
# The correlations that a result describes are those of at most this many units.
UNITS_DESCRIBED = 300
# The part `largest` visits every pair in every draw, so it is left out of larger panels.
MOST_UNITS_FOR_LARGEST = 500
# Single precision cannot hold a small unit's errors beside a period mean this much larger.
SINGLE_PRECISION_RANGE = 300.0

# A share of its diagonal that keeps a nearly singular matrix safe to solve.
RIDGE = 0.02

# The serial correlation.

# A unit root in all but name, which still has a stationary start.
NEARLY_ONE = 0.999
# The filter that prewhitens the data stays below that, so that a unit's level is still identified.
HIGHEST_FILTER = 0.98
# Above this typical AR coefficient, an error in the model carries over between periods.
PERSISTENT_FROM = (0.15, 0.3)
# Above this one the first innovation is lost in the unit's level, and its estimated size runs away.
FIRST_INNOVATION_HIDDEN = (0.7, 0.8)
# The lags to choose from reach a year of days, and at most this many are chosen.
MOST_LAGS, MOST_TERMS = 400, 24
# A lag is kept if its squared t-ratio exceeds this, and more as the lags to choose from grow.
LAG_PENALTY = 3.0
# The lags are visited so often, since a later one can make an earlier one needless.
LAG_SWEEPS = 3
# A prior standard deviation of one half holds the terms of which the data say little.
LAG_RIDGE = 4.0
# One of a quarter holds rho near its value without those terms, the first of which can mimic it.
RHO_RIDGE = 16.0

# Additive outliers.

# A spike, or a period's number of them, is beyond chance from this t-ratio. Lower, each spike
# removed makes the next look larger.
OUTLIER_FROM = (3.0, 4.0)
# An innovation can explain a spike in the periods that hold this share of the spike's trace.
WITHIN_TRACE = 0.02
# At most this share of a unit's degrees of freedom goes to them.
MOST_OUTLIERS = 0.15

# The tuning.

# It has two stages, before and after the pilot's error is measured, each of so many rounds.
# More would sharpen the filter of overlapping sums until it only magnifies the gaps.
ROUNDS = (3, 4)
# Each ends early at this change in the prewhitened data. Below the first, it counts as settled.
NEAR, AT_REST = 0.08, 0.02
# Draws in a round. A small panel gets more, since its p-value feels their noise and they are cheap.
PILOT_DRAWS = 12
# This share of the test's draws measures their error, and less above so many cells, to save time.
PILOT_SHARE, FULL_UP_TO = 0.25, 1200
# The change in rho from which its derivative is taken.
NUDGE = 0.05
# Volatility is smoothed over this many periods, or its noise would pass for jumps and cost power.
VOLATILITY_WINDOW = 5
# A lone crisis hardly shows in their spread, so it is shrunk less from this many times its noise.
STANDS_OUT = 5.0
# The innovations are bent and raised to a power, to match the data's skewness and peakedness. These
# are about the inverse derivatives. Draws that are too normal cost power.
SHAPE_GAINS = (0.25, 5.0)

# A better factor after CCE costs a degree of freedom, so it must add this many times its noise,
WORTH_ADDING = 2.0
# unless both the AR coefficient and the spread of the loadings exceed this.
WANDERING = 0.6

# After factors were removed, the units are weighted by their own errors' size in so many rounds.
WEIGHTING_ROUNDS = 6
# No unit counts as having less than this share of its own, or it would become a factor by itself.
LEAST_OWN_SHARE = 0.1

# The three parts.

# Values are winsorised at this many standard deviations, so that no two outliers make a pair.
WINSORISE_AT = 1.8
# With persistent errors, a period whose log volatility jumps by this much counts for half.
HALVING_JUMP = 0.5
# Beyond this sum of squared terms, a filter leaves some units persistent, as `largest` heeds.
LARGE_FILTER = (0.3, 0.5)
# Subtracted from the standardised parts. Those with longer tails would else take most of the 5%.
SCORE_SHIFTS = (0.1, 0.0, 0.8)

# Size corrections for the null model's own errors, where the data are persistent. A slight error
# that all units share adds up over the pairs, so most are in units of N^2.

# `mean`: scaled by their own size, skewed and persistent units share a faint mean.
PER_SKEWNESS = 0.04
# The first so many standard deviations of that do not show in the size.
HARMLESS = 0.25
# `squares`: a fitted filter is never exact, least of all a large one, as overlapping sums need.
PER_FILTER_TERM = 0.2
# Every part, in standard deviations times the filter's length, in full from so many rows.
FOR_ANY_FILTER, FULL_FROM = 0.7, 3000

# Doubts.

# A part this many standard deviations out, net of its size correction, is a clear rejection.
CLEAR = 3.0
# Where N is this many times T, richer time structure could add so much to `squares`, per N^2.
FAR_ABOVE, TIME_STRUCTURE = 5, 0.05
