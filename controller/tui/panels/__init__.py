"""The pictures on the screen. Each is painted afresh from the view."""
