"""True stocks, on which harvest rules are tried."""
