"""Stand-ins for what a Pico has and MicroPython for Unix lacks.

These modules run in MicroPython. The server imports only `messages`.
"""
