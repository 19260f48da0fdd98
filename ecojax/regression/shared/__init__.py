"""What regressions and the daily fishery share."""
