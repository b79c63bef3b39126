"""The data that are shown beside the statistics. A statistic needs no entry here."""

# Means over Greece, Italy, Portugal and Spain, 1980-2015, from the European Commission's AMECO.
# Spreads start in 1999, and consumption and the primary surplus in 1995.
GIPS = {
    "debt_to_gdp_pct": 79.96,
    "spread_pct": 3.097,
    "spending_to_gdp_pct": 18.26,
    "primary_surplus_pct": -0.5807,
    "labour": 0.3629,
    "labour_share": 0.5733,
    "coupon_pct": 5.296,
    "safe_rate_pct": 2.489,
    "sd_spread_pct": 2.935,
    "spending_to_gdp_autocorrelation": 0.9004,
    "sd_output_pct": 1.373,
    "relative_sd_consumption": 1.42,
    "correlation_consumption": 0.5817,
    "relative_sd_hours": 0.9649,
    "correlation_hours": 0.6638,
    "relative_sd_spending": 1.01,
    "correlation_spending": 0.3886,
    "relative_sd_primary_surplus": 1.051,
    "correlation_primary_surplus": 0.2304,
    "relative_sd_spread": 0.8393,
    "correlation_spread": -0.649,
    "spending_to_gdp_pct_p1": 13.47,
    "spending_to_gdp_pct_p99": 21.8,
}
