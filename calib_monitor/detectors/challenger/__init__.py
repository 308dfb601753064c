"""Another model's predictions against the monitor's own."""
