"""What the stock models and their analyses share."""
