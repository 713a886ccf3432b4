"""The choices that a task file, a training setting and a flag of `twinrig train` all offer.

`twinrig --help` reads this module, so it must not import NumPy or pydantic.
"""

from typing import Literal

#: "shuffled" shows every training row in turn, and "hard" favours those that are most wrong.
Sampling = Literal["shuffled", "hard"]
#: "paper" applies nothing but the paper's rule and the interlock. "standard" also keeps edges off
#: code 0. "best" adds to that the best recipe that is known for the kind of task.
Method = Literal["standard", "paper", "best"]
