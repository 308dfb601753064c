"""The early warning: events in the calendar period in which they become known."""
