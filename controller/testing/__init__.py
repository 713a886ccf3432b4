"""For a lab's own CI: the contract that every bench must pass, and the pytest plugin's loader."""
