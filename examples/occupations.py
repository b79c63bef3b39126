"""Keane and Wolpin (1994), data set one: each year, work in one of two jobs, study, or stay home.

People see four shocks before they choose. Only the states that can be reached are solved.
"""

import numpy as np

from hpcmodels import own

JOB_A, JOB_B, SCHOOL, HOME = range(4)
YEARS = 40


def utility(choice, schooling, years_a, years_b, in_school, e1, e2, e3, e4, tuition):
    if choice == JOB_A:
        return np.exp(9.21 + 0.038 * schooling + 0.033 * years_a - 0.0005 * years_a**2 + e1)
    if choice == JOB_B:
        skill = 0.067 * years_b - 0.001 * years_b**2 + 0.022 * years_a - 0.0005 * years_a**2
        return np.exp(8.48 + 0.07 * schooling + skill + e2)
    if choice == SCHOOL:
        return e3 - tuition * (schooling >= 12) - 4000 * (1 - in_school)
    return 17_750 + e4


def shocks(corr_wages, corr_home_school):
    correlations = np.eye(4)
    correlations[0, 1] = correlations[1, 0] = corr_wages
    correlations[2, 3] = correlations[3, 2] = corr_home_school
    sd = [0.2, 0.25, 1500, 1500]
    return own.multivariate_normal(correlations * np.outer(sd, sd), 1024)


def feasible(choice, schooling):
    return choice != SCHOOL or schooling < 20


def works_a(choice):
    return choice == JOB_A


def works_b(choice):
    return choice == JOB_B


def studies(choice):
    return choice == SCHOOL


def moments(mean_works_a, mean_works_b, mean_studies):
    shares = {"a": mean_works_a, "b": mean_works_b, "school": mean_studies}
    return {f"years_{name}": share.sum() for name, share in shares.items()}


MODEL = own.Model(
    title="Occupational choice",
    periods=YEARS,
    parameters={"discount": 0.95, "tuition": 0.0, "corr_wages": 0.0, "corr_home_school": 0.0},
    states={
        "schooling": own.Discrete(
            range(10, 21), next=lambda schooling, studies: schooling + studies, start=10
        ),
        "years_a": own.Discrete(
            range(YEARS), next=lambda years_a, works_a: years_a + works_a, start=0
        ),
        "years_b": own.Discrete(
            range(YEARS), next=lambda years_b, works_b: years_b + works_b, start=0
        ),
        "in_school": own.Discrete([0, 1], next="studies", start=1),
    },
    seen={("e1", "e2", "e3", "e4"): shocks},
    choices={"choice": own.Options([JOB_A, JOB_B, SCHOOL, HOME])},
    utility=utility,
    feasible=feasible,
    moments=moments,
)
