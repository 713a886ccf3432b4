"""The dialogs that open over the dashboard."""
