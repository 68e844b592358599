"""The accelerated failure time cure model, by ranks or by likelihood."""
