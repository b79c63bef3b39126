"""Results of Malmendier and Shen (2024), from the output files of their replication package."""

from math import nan

TABLE_7_COLUMNS = ("income", "wealth", "experience", "r_squared")
# By variant, beliefs, λ, and whether wealth is a control.
TABLE_7 = {
    ("baseline", "rational", 1, False): (0.567, nan, 0.274, 0.778),
    ("baseline", "rational", 1, True): (0.380, 0.264, 0.535, 0.880),
    ("baseline", "learning", 1, False): (0.604, nan, -0.106, 0.796),
    ("baseline", "learning", 1, True): (0.398, 0.265, -0.447, 0.886),
    ("extended", "rational", 1, False): (0.423, nan, -0.244, 0.712),
    ("extended", "rational", 1, True): (0.288, 0.310, 0.338, 0.855),
    ("extended", "learning", 1, False): (0.479, nan, -1.375, 0.758),
    ("extended", "learning", 1, True): (0.360, 0.256, -1.624, 0.837),
    ("baseline", "rational", 3, False): (0.573, nan, 0.482, 0.780),
    ("baseline", "rational", 3, True): (0.385, 0.262, 0.481, 0.880),
    ("baseline", "learning", 3, False): (0.625, nan, 0.041, 0.807),
    ("baseline", "learning", 3, True): (0.408, 0.268, -0.322, 0.891),
    ("extended", "rational", 3, False): (0.433, nan, 0.197, 0.712),
    ("extended", "rational", 3, True): (0.293, 0.308, 0.345, 0.856),
    ("extended", "learning", 3, False): (0.500, nan, -1.207, 0.776),
    ("extended", "learning", 3, True): (0.371, 0.263, -1.486, 0.849),
}

# The coefficient on experience at each horizon, by variant, beliefs and λ.
TABLE_C20 = {
    ("extended", "learning", 1): {8: -0.005, 16: 0.221, 24: 0.348, 32: 0.404, 40: 0.418},
    ("extended", "learning", 3): {8: 0.204, 16: 0.453, 24: 0.554, 32: 0.589, 40: 0.574},
}

FIGURE_3_CASE = ("baseline", "low", 1)  # variant, education, λ
FIGURE_3_PERIODS = (10, 20, 30, 40, 60, 80, 100, 120, 140, 160)
# Mean consumption by early luck and beliefs, read from the drawing to within a few dollars.
FIGURE_3 = {
    ("all", "rational"): (3183, 3574, 3984, 4186, 4716, 5100, 5457, 5741, 5960, 6017),
    ("all", "learning"): (3252, 3766, 4111, 4340, 4764, 5132, 5437, 5681, 5866, 5925),
    ("bad", "rational"): (3100, 3259, 3557, 3987, 4568, 4940, 5357, 5664, 5899, 5994),
    ("bad", "learning"): (3166, 3229, 3381, 3924, 4569, 5011, 5386, 5697, 5921, 6010),
    ("good", "rational"): (3208, 3803, 4245, 4333, 4787, 5136, 5496, 5737, 5943, 5986),
    ("good", "learning"): (3282, 4211, 4754, 4662, 4836, 5115, 5394, 5582, 5759, 5809),
}
