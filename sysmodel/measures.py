"""The measures that can be asked for."""

from sysmodel.errors import notice

UNRELIABILITY = "unreliability"
UNAVAILABILITY = "unavailability"
STEADY = "steady-unavailability"
MTTF = "mttf"
REWARD, ACCUMULATED, STEADY_REWARD, TO_FAILURE = REWARDS = (
    "reward",
    "accumulated-reward",
    "steady-reward",
    "reward-to-failure",
)
PERFORMANCE = "performance"  # of a timed Petri net, which can only be sampled

PROBABILITIES = (UNRELIABILITY, UNAVAILABILITY, STEADY)
ALL = (*PROBABILITIES, MTTF, *REWARDS)
TIMED = (UNRELIABILITY, UNAVAILABILITY, REWARD, ACCUMULATED)
PAST_FAILURE = (UNAVAILABILITY, STEADY, REWARD, ACCUMULATED, STEADY_REWARD)  # the model goes on once it has failed

NEVER_FAILS = notice("infinite", "the system may never fail, so its mean time to failure is infinite")
ENDLESS_REWARD = "the system may never fail, so its reward to failure is not defined"
TOO_LONG = "failure is so rare that the answer is over 1e300"

EVER = 1e150  # a mission that no path outlasts
