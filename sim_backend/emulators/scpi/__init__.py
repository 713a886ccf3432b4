"""Models of SCPI instruments on the simulated board.

They share no code with the driver's profiles, but they do rest on the same sources, which each
profile lists. Only the QDAC-II and the E36312A are also tested with another project's driver:
QCoDeS's and PyMeasure's. Error codes are the standard's, and not each maker's.

Not modelled: the QDAC-II's faster filters and its triggers; a meter's scan time, and the 34970A's
recall of its settings at power-up; a supply's rise time, and harm from too high a voltage; a link's
speed and flow control.
"""
