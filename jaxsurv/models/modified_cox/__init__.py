"""The modified Cox regressions, whose baseline is explicit."""
