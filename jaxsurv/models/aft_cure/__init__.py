"""The accelerated failure time cure model, by ranks."""
