"""The program that runs on the Pico, in MicroPython. The host imports only `protocol`.

MicroPython ignores annotations, and has no `typing`, `enum` or `dataclasses`. On a Pico each
call, allocation and global name is slow. The code that runs in every step therefore keeps its bit
arithmetic in line, and uses plain tuples.

A request passes from `server` through `operations` to `bench`, and on to `converters` and `spi`.
"""
