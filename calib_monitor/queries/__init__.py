"""All reading of the store for display. The commands, pages, API and report share it."""
