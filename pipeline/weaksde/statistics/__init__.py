"""From sums to errors, intervals, orders, findings and advice."""
