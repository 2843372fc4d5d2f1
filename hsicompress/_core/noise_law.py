"""The floor of a band's noise variance, k I + σa², for the stabiliser and for added noise."""

LEAST_SHARE_OF_VARIANCE = 1 / 256  # of the band's mean variance: the law goes no lower
# Nor does it fall below σa², since there are no photons below 0. But a band whose mean variance is
# less than this share of σa² lies on a negative pedestal, and its true zero is further down.
LEAST_SHARE_OF_DARK = 0.8
