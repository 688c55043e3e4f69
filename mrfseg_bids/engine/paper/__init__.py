"""The methods of Held et al. 1997. Equation numbers are those of the paper.

``intensity``, ``neighbourhood`` and ``field`` are the three terms of eq. 1; ``lowpass`` is the
field estimate of Wells et al.; ``annealing`` samples all three; ``methods`` loops over them.
"""
