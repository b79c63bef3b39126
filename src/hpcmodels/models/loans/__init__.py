"""Student-loan repayment, after de Silva (2025). The equations are in docs/loans.md."""
