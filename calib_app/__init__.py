"""What people touch: the command line, the dashboard and API, the report and the demo."""
